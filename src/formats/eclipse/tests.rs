//! One array of a deck: which keywords bear on it.

use std::path::Path;

use crate::error::Result;
use crate::formats::{ArrayRequest, read_array};
use crate::parallel::Comm;
use crate::parallel::testing::on_ranks;

/// PERMX of a deck of two cells, beside which `rock/k.inc` gives it as 3 and 4.
fn permeability(comm: &Comm, deck: &str) -> Result<Vec<f64>> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("rock")).unwrap();
    std::fs::write(folder.path().join("rock/k.inc"), "PERMX\n3 4 /\n").unwrap();
    std::fs::write(folder.path().join("A.DATA"), deck).unwrap();
    let request = ArrayRequest {
        path: &folder.path().join(Path::new("A.DATA")),
        name: Some("PERMX"),
        solution_array: None,
        column: None,
        component: None,
        layers: None,
        by_position: true,
        dimension: 2,
        cells: 2,
        box_cells: Some([2, 1, 1]),
        cells_per_box_cell: 1,
        refine: 0,
    };
    read_array(comm, &request).map(|array| array.values)
}

#[test]
fn no_keyword_hides_an_edit() {
    on_ranks(&[1], |comm| {
        const TWICE: &str = "MULTIPLY\nPERMX 2 /\n/\n";
        for between in [
            "RPTISOL\n",
            "RPTGRID\nPERMX\nBOX\n/\n",
            "FAULTS\nEND 1 1 1 1 1 1 X /\nENDINC 1 1 1 1 1 1 Y /\nSKIP 1 1 1 1 1 1 Y /\nBOX 1 1 1 1 1 1 Z /\n/\n",
            "MULTFLT\nSCHEDULE 0.1 /\n/\n",
            "BOX\n1 1 1 1 1 1 /\nPORO\n0.1 /\nEDIT\n",
            "CARFIN\nEND 1 1 1 1 1 1 2 2 2 /\nPORO\n8*0.1 /\nENDFIN\n",
        ] {
            assert_eq!(
                permeability(comm, &format!("PERMX\n3 4 /\n{between}{TWICE}")).unwrap(),
                [6.0, 8.0],
                "{between}"
            );
        }
        let aliased = "PATHS\n 'INC' 'rock' /\n/\nGRID\nINCLUDE\n '$INC/k.inc' /\n";
        assert_eq!(permeability(comm, aliased).unwrap(), [3.0, 4.0]);

        for (deck, words) in [
            ("PERMX\n3 4 /\nRPTISOL\nBOX\n1 1 1 1 1 1 /\nPERMX\n5 /\n", "edited by BOX"),
            ("PERMX\n3 4 /\nCARFIN\n'A' 6*1 2 1 1 /\nBOX\n6*1 /\nENDBOX\nPERMX\n5 6 /\nENDFIN\n", "edited by CARFIN"),
            ("PERMX\nPERMX.dat /\n", "line 2: PERMX has \"PERMX.dat\", which is not a number"),
            ("INCLUDE\n '$INC/k.inc' /\n", "no PATHS record"),
        ] {
            let error = permeability(comm, deck).unwrap_err().to_string();
            assert!(error.contains(words), "{error}");
        }
    });
}
