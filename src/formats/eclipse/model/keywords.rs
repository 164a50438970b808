//! The keywords that are not applied: those that are known not to bear on the grid and the rock, and why others are
//! refused. Also the arrays of one value a cell that are kept.

use crate::formats::eclipse::deck::REPORTS;

/// The multipliers of a cell's sides, in the order i−, i+, j−, j+, k−, k+.
pub const SIDE_MULTIPLIERS: [&str; 6] = ["MULTX-", "MULTX", "MULTY-", "MULTY", "MULTZ-", "MULTZ"];
/// These hold the factors by which the EDIT section multiplies the transmissibilities.
pub const TRANSMISSIBILITIES: [&str; 3] = ["TRANX", "TRANY", "TRANZ"];
pub const SIZES: [&str; 4] = ["DX", "DY", "DZ", "TOPS"];
const ROCK: &str = "ACTNUM PORO NTG PERMX PERMY PERMZ MULTPV MINPVV PORV";
const REGIONS: &str = "SATNUM IMBNUM PVTNUM EQLNUM ROCKNUM ENDNUM MISCNUM FLUXNUM MULTNUM OPERNUM ISOLNUM";

/// Harmless keywords with no data: phases, formulations, files and messages.
const FLAGS: &str = "AIM AITS AITSOFF ALKALINE API BIGMODEL BIOFILM BLACKOIL BPARA CART CO2SOL CO2STOR CO2STORE DIFFUSE \
    DISGAS DISGASW DUMPFLUX ECHO ECLMC ENDSKIP FIPOWG FMTHMD FMTIN FMTOUT FOAM FULLIMP GAS GASWAT GIMODEL H2SOL H2STORE \
    HYST IMPES IMPLICIT INIT INSPEC ISGAS LGRCOPY LIVEOIL LOWSALT MICP MONITOR MULTIN MULTOUT MULTOUTS NEWTRAN NOCASC \
    NODPPM NOECHO NOGGF NOGRAV NOHYST NOINSPEC NOMIX NOMONITO NORSSPEC NOSIM NOWARN OIL POLYMER POLYMW PRECSALT RPTISOL \
    RPTRUNSP RSSPEC SKIP300 SOLVENT SURFACT SURFACTW TEMP THERMAL UNCODHMD UNIFIN UNIFOUT UNIFOUTS UNIFSAVE VAPOIL \
    VAPWAT VISCD WARN WATER";

/// Harmless keywords with one record: the sizes of tables, options of the fluids and the solver, and output.
const ONE_RECORD: &str = "ACTDIMS ACTPARAM AQUDIMS BOUNDARY BPIDIMS BRINE COLUMNS COMPS DEBUG DISPDIMS DYNRDIMS ENDSCALE \
    EOS EQLDIMS EQLOPTS EXTRAPMS FAULTDIM FILEUNIT FORMFEED FRICTION GASFIELD GCOMPIDX GDIMS GDORIENT GRIDFILE HMDIMS \
    JFUNC LGR MEMORY MESSAGE MESSAGES MESSSRVC MINNPCOL MISCIBLE MSGFILE MULTREAL MULTSAVE NETWORK NRSOUT NSTACK NUMRES \
    NUPCOL OCOMPIDX OPTIONS OPTIONS3 PARALLEL PARAOPTS PARTTRAC PEDIMS PETGRID PETOPTS PIMTDIMS PINTDIMS PSTEADY REGDIMS \
    RIVRDIMS ROCKCOMP ROCKDIMS RPTHMD SAMG SATOPTS SAVE SCDPDIMS SMRYDIMS SOLVDIRS START TABDIMS TRACERS UDADIMS UDQDIMS \
    UDQPARAM UDTDIMS VFPIDIMS VFPPDIMS WELLDIMS WPOTCALC WSEGDIMS";

/// Harmless keywords with records up to an empty one.
const LISTS: &str = "HMFAULTS LICENSES MULTREGD MULTREGH THPRESFT";

/// Harmless keywords with numbers: properties of heat, diffusion and saturation, and what modelling programs export.
const NUMBERS: &str = "COORDSYS CPR DIFFMX DIFFMX- DIFFMY DIFFMY- DIFFMZ DIFFMZ- DIFFX DIFFY DIFFZ DISPERC DOMAINS FACIES \
    FLUXREG HEATCR HEATCRT IONROCK JFUNCR PERMJFUN PLYRMDEN PRESSURE RHO RPTCPL SGAS SGCR SGL SGU SOGCR SOIL SOLVDIMS \
    SOLVNUM SOWCR SW SWAT SWATINIT SWCR SWL SWU THCGAS THCOIL THCONR THCONSF THCROCK THCWATER";

/// What is not built, and the keywords that ask for it. They are refused in any section.
const NOT_BUILT: [(&str, &str); 9] = [
    ("local grids", "CARFIN RADFIN RADFIN4 REFINE ENDFIN EXTFIN AMALGAM AUTOREF"),
    ("coarsened cells", "COARSEN AUTOCOAR CORSNUM"),
    ("dual porosity", "DUALPORO DUALPERM TRPLPORO NMATRIX COAL DPGRID DPNUM SIGMA SIGMAV DZMTRX DZMTRXV DZMATRIX"),
    ("aquifers", "AQUNUM AQUCON AQUNNC AQUCT AQUFET AQUFETP AQUFLUX AQUANCON AQANCONL AQUCHWAT AQUCHGAS AQUALIST"),
    ("boundary conditions in a deck", "BC BCCON USEFLUX USENOFLO FLUXTYPE"),
    ("radial and unstructured grids", "RADIAL SPIDER PEBI INRAD OUTRAD DR DRV DTHETA DTHETAV CIRCLE"),
    ("transmissibilities that a deck gives", "NNC EDITNNCR TRANGL"),
    ("block-centred and nine-point transmissibilities", "OLDTRAN OLDTRANR NINEPOIN"),
    ("pinch-outs by region or along the layers", "PINCHREG PINCHNUM PINCHXY"),
];

fn is_in(list: &str, keyword: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| listed == keyword)
}

/// What follows a keyword.
#[derive(Clone, Copy, PartialEq)]
pub enum Data {
    None,
    OneRecord,
    /// One record that may hold the names of keywords.
    Report,
    List,
    Numbers,
}

/// The data of a keyword that does not bear on the grid and the rock.
pub fn harmless(keyword: &str) -> Option<Data> {
    let lists = [(FLAGS, Data::None), (ONE_RECORD, Data::OneRecord), (LISTS, Data::List), (NUMBERS, Data::Numbers)];
    let listed = lists.into_iter().find(|(list, _)| is_in(list, keyword)).map(|(_, data)| data);
    listed.or(REPORTS.contains(&keyword).then_some(Data::Report))
}

/// What a keyword asks for, if that is known and not built.
pub fn not_built(keyword: &str) -> Option<&'static str> {
    NOT_BUILT.iter().find(|(_, list)| is_in(list, keyword)).map(|(what, _)| *what)
}

/// Whether an array numbers regions. Users may add their own, whose names start with FIP.
pub fn is_region(array: &str) -> bool {
    is_in(REGIONS, array) || array.starts_with("FIP") && !is_in("FIP FIPOWG FIPSEP", array)
}

/// Whether an array multiplies, so that one in the EDIT section adds to that of the GRID section.
pub fn is_multiplier(array: &str) -> bool {
    array == "MULTPV" || SIDE_MULTIPLIERS.contains(&array)
}

/// Whether an array is kept.
pub fn is_array(array: &str) -> bool {
    is_in(ROCK, array)
        || is_multiplier(array)
        || is_region(array)
        || SIZES.contains(&array)
        || TRANSMISSIBILITIES.contains(&array)
}

/// The value of a kept array in a cell for which the deck gives none.
pub fn default(array: &str) -> Option<f64> {
    match array {
        "FLUXNUM" | "OPERNUM" => Some(0.0),
        "PORO" | "PERMX" | "PERMY" | "PERMZ" | "MINPVV" | "PORV" => None,
        _ if SIZES.contains(&array) => None,
        _ => Some(1.0),
    }
}
