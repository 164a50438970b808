//! What a file states about its values is used or refused.

use super::files::beside;
use super::*;
use crate::case::units::{Quantity, parse_unit};

const FOOT: f64 = 0.3048;
const BARREL: f64 = 0.158_987_3;

fn observed(content: &str, keys: &str) -> Result<Case> {
    beside(
        content,
        AQUIFER,
        &["time.start=2020-01-01", &format!("probe.h30.observations={{ file = 'data.csv', {keys} }}")],
    )
}

/// The days and the heads in metres.
fn heads(case: &Case) -> Vec<[f64; 2]> {
    let read = case.probes[0].observations.as_ref().unwrap();
    let round = |value: f64| (value * 1e9).round() / 1e9;
    read.times.iter().zip(&read.values).map(|(time, value)| [round(time / DAY), round(value / 9806.65)]).collect()
}

fn pumped(heading: &str, keys: &str) -> Result<Case> {
    let rate = format!("well.W.rate={{ table = 'data.csv', {keys} }}");
    beside(&format!("{heading}\n2020-01-01,1\n"), AQUIFER, &["time.start=2020-01-01", &rate])
}

#[test]
fn units_are_found_wherever_a_file_states_them() {
    for (header, keys) in [
        ("date,head_ft", ""),
        ("date,\"Water level, feet\"", ""),
        ("date,Water level, feet", ""),
        ("date,level (ft amsl)", ""),
        ("date,level (ft amsl)", "unit = 'ft'"),
        ("date,lev_ft_navd88", ""),
        ("date,head..ft.", ""),
        ("date,head/ft", ""),
        ("date,\"Level\n(ft)\"", ""),
        ("date,level (corrected)", "unit = 'ft'"),
        ("Datum,Stand\n,ft", ""),
        ("date,level（ft）", ""),
        ("date,level (in ft)", ""),
        ("Datum,102\n,ft", "column = '102'"),
        ("Pumped at 500 m3/day, well 3, 2020\ndate,level {ft}", ""),
        ("UNIT: ft\ndate,level", ""),
        ("\"TOA5\",\"CR1000\",\"1234\"\n\"TIMESTAMP\",\"Lvl\"\n\"TS\",\"ft\"\n\"\",\"Smp\"", ""),
    ] {
        let case = observed(&format!("{header}\n2020-01-02,1\n2020-01-03,2\n"), keys);
        let case = case.unwrap_or_else(|error| panic!("{header}: {error}"));
        assert_eq!((heads(&case), &case.warnings[..]), (vec![[1.0, FOOT], [2.0, 2.0 * FOOT]], &[][..]), "{header}");
    }
}

#[test]
fn stated_factors_are_applied_once() {
    for (heading, keys, cubic_metres_a_day) in [
        ("date,q (Mbbl/day)", "", 1e3 * BARREL),
        ("date,q (Mbbl/day)", "unit = 'bbl/day', scale = 1000", 1e3 * BARREL),
        ("date,q\n,MSTB/DAY", "", 1e3 * BARREL),
        ("date,q (1000 m3/day)", "", 1e3),
        ("date,q (1000 m3/day)", "unit = 'm3/day'", 1e3),
        ("date,q (10³ m³/d)", "scale = -0.5", -500.0),
        ("date,q\n,SM3/DAY\n,*10**3", "", 1e3),
        ("date,q_m3_per_hour", "", 24.0),
        ("date,Q_m3h", "", 24.0),
        ("date,\"Discharge, cubic feet per second\"", "", FOOT.powi(3) * DAY),
        ("date,volume (m3)", "unit = 'm3/day'", 1.0),
        ("date,Q (Brunnen 1)", "unit = 'm3/day'", 1.0),
    ] {
        let case = pumped(heading, keys).unwrap_or_else(|error| panic!("{heading}: {error}"));
        assert_close(case.wells[0].rate.as_ref().unwrap().at_time(0.0) * DAY / 1e3, cubic_metres_a_day);
        assert_eq!(case.warnings, [""; 0], "{heading}");
    }
}

#[test]
fn what_contradicts_the_case_or_is_not_known_is_refused() {
    for (heading, keys, expected) in [
        ("date,q (Mbbl/day)", "unit = 'bbl/day'", "Write unit = \"Mbbl/day\""),
        ("date,q_gpm", "unit = 'L/s'", "the header says"),
        ("date,q\n,RB/DAY", "unit = 'bbl/day'", "in the reservoir"),
        ("date,q (Mgal/d)", "unit = 'gal/day'", "prefix"),
        ("date,q (k gal/day)", "", "unknown unit `k`"),
        ("date,q in kilo gal/day", "", "apart from its unit"),
        ("date,q (Nm3/h)", "unit = 'm3/h'", "gas"),
        ("date,q (MT/day)", "", "several meanings"),
        ("date,q x1000 (m3/day)", "", "multiplier"),
        ("date,q (kPa)", "unit = 'm3/day'", "this takes a rate"),
        ("date,q\ngpm", "", "not an entry for each column"),
        ("date,q\n,firkins", "", "firkins"),
        ("date,q (L/s)\n,gpm", "", "two units"),
    ] {
        assert_refused(pumped(heading, keys), &["data.csv", expected]);
    }
}

#[test]
fn no_hint_or_letter_case_changes_a_size() {
    for unit in ["Mm", "psig", "barg", "rb", "Nm3", "NM3", "MT", "mt", "MM3", "Mgal", "ton", "mbbl", "kft", "mmeter"] {
        let message = parse_unit(unit, &Quantity::ALL).unwrap_err();
        assert!(!message.contains("did you mean"), "{message}");
    }
}

#[test]
fn the_time_is_found_and_no_row_is_lost() {
    for (content, keys) in [
        ("date,head,remark\n2020-01-02 06:00,1,pump off; recovery\n2020-01-03,2,ok", ""),
        ("date,head,remark\n2020-01-02 06:00,1,pump\toff\n2020-01-03,2,ok", ""),
        ("date,head,remark\n2020-01-02 06:00,1,\"two\nlines\"\n2020-01-03,2,ok", ""),
        ("date,head,remark\n2020-01-02 06:00,1,\"\n2020-01-03,2,\"", ""),
        ("Date,Time,ms,LEVEL\n2020/01/02,06:00:00,0,1\n2020/01/03,00:00:00,0,2", "column = 'LEVEL'"),
        ("Date,Time,LEVEL\n2020/01/02,6:00 AM,1\n2020/01/03,12:00 AM,2", "time_column = 'Time'"),
        ("Date Time Level\n2020-01-02 06:00 1\n2020-01-03 00:00 2", "time_column = 'Date'"),
        ("Locatie,Peildatum,Stand\nB1,2020-01-02 06:00,1\nB1,2020-01-03,2", "time_column = 2"),
        (",days,h\n0,1.25,1\n1,2,2", ""),
        ("No,Minutes,Level\n1,1800,1\n2,2880,2", ""),
        ("kper,totim,h\n1,1.25,1\n2,2,2", "time_unit = 'day'"),
        ("time (hours since 2020-01-02),h\n6,1\n24,2", ""),
        ("well,day,h\nB2,1,7\nB1,1.25,1\nB1,2,2", "select = { well = 'B1' }"),
        ("day,h\n1.25,0.5\n1.25,1.5\n2,2", "duplicates = 'mean'"),
        ("NODATA -1\nday,value,unit\n1,-1,cm\n1.25,100,cm\n2,200,cm", ""),
    ] {
        let case = observed(content, keys).unwrap_or_else(|error| panic!("{content}: {error}"));
        assert_eq!((heads(&case), &case.warnings[..]), (vec![[1.25, 1.0], [2.0, 2.0]], &[][..]), "{content}");
    }
    for (content, keys, expected) in [
        ("well,day,h\nB1,1,7\nB2,2,1", "", "select = { \"well\" = \"B1\" }"),
        ("day,h\n1,7\n1,1", "", "lines 2 and 3 have the same time"),
        ("No,Zeit,h\n1,5,1\n2,7,2", "column = 'h'", "may only count the rows"),
        ("0,5,1\n1,7,2", "column = 3", "may only count the rows"),
        ("year,month,day,h\n2020,1,2,1", "column = 'h'", "several columns may hold the time"),
        ("date,h\n20200102,1", "", "plain numbers"),
        ("1 7\nday,h\n2,1\n3,1", "", "data.csv:1: this line has values"),
        ("day a b\n1 1 2\n2 3\n3 1 2", "column = 'a'", "data.csv:3: this row has 2 cells"),
        ("day,h\n1,7\n2,1\nTotal,8", "", "data.csv:4: \"Total\" is not a time"),
    ] {
        assert_refused(observed(content, keys), &[expected]);
    }
}

#[test]
fn what_is_in_doubt_gets_a_warning() {
    for (content, expected, count) in [
        ("day,h\n1,10\n2,-9999\n3,11", "-9999.0 on line 3 is taken for a mark", 2),
        ("day,h\n1,10\n2,1e30\n3,11", "1e30 on line 3 is taken for a mark", 2),
        ("day,h\n1,10\n2,999\n3,11", "999.0 on line 3 is read as a value", 3),
        ("day,h\n1,-990\n2,-999\n3,-1005", "-999.0 on line 3 is read as a value", 3),
        ("Well 3\n1 10\n2 11", "line 1, \"Well 3\", is taken for a title", 2),
        ("Levels in feet\nday,h\n1,10", "mentions \"feet\"", 1),
        ("day,head_in\n1,10", "mentions \"in\"", 1),
        ("day,depth to water (m)\n1,10", "is read as levels", 1),
    ] {
        let case = observed(content, "time_unit = 'day'").unwrap_or_else(|error| panic!("{content}: {error}"));
        assert!(matches!(&case.warnings[..], [only] if only.contains(expected)), "{content}: {:?}", case.warnings);
        assert_eq!(heads(&case).len(), count, "{content}");
    }
    assert_eq!(observed("day,h\n1,998\n2,999\n3,1001", "").unwrap().warnings, [""; 0]);
}
