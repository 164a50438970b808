//! Text files and Eclipse keywords, as people and programs write them.

use super::*;
use crate::parallel::testing::on_ranks;

const ONE_TO_SIX: [f64; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];

#[test]
fn text_in_any_spelling() {
    on_ranks(&[1, 3], |comm| {
        let files = Files::new(comm);
        for text in [
            "1 2 3 4 5 6",
            "\u{feff}1\r\n2\r\n\r\n3\r\n4\r\n5\r\n6\r\n",
            "1\r2\r3\r4\r5\r6\r",
            "1,2,3\n4,5,6\n",
            "1.0,2.0\n3.0,4.0\n5.0,6.0\n",
            "k (m/s)\n1;2;3;\n4\t5\t6\n",
            "Permeability of 6 cells\n\n# 2024/01/02\n1.0D0 +2 0.3E+1 # south\n\"4\" 5. 6\n",
            "Permeability, mD\n1.0,2.0\n3.0,4.0\n5.0,6.0\n",
            "[[1, 2, 3],\n [4, 5, 6]]",
            "cell,k\n1,1\n2,2\n3,3\n4,4\n5,5\n6,6\n",
            ",0\n0,1.0\n1,2.0\n2,3.0\n3,4.0\n4,5.0\n5,6.0\n",
        ] {
            assert_eq!(files.array(text, six_cells()).unwrap(), ONE_TO_SIX, "{text}");
        }
        let utf16: Vec<u8> = "\u{feff}k\r\n1 2 3 4 5 6".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(files.array(utf16, six_cells()).unwrap(), ONE_TO_SIX);

        for (header, row) in [
            ("x,K,zone", "0.5,@,sand"),
            ("# id, k", "7,@"),
            ("x [m] k (mD)", "7 @ # a remark"),
            ("# x k", "7 @"),
            ("Site 4\n\"a;b\";k [mD]\n-;mD", "1,5;@"),
        ] {
            let rows: String = (1..=6).map(|k| row.replace('@', &k.to_string()) + "\n").collect();
            for request in [named("k"), ArrayRequest { column: Some(1), ..six_cells() }] {
                assert_eq!(files.array(format!("{header}\n{rows}"), request).unwrap(), ONE_TO_SIX, "{header}");
            }
        }
        let triangles = ArrayRequest { cells: 12, cells_per_box_cell: 2, ..six_cells() };
        assert_eq!(files.array("1 2 3 4 5 6", triangles).unwrap(), ONE_TO_SIX.map(|k| [k, k]).as_flattened());
    });
}

#[test]
fn text_in_doubt_is_refused() {
    on_ranks(&[1, 3], |comm| {
        let files = Files::new(comm);
        for (text, words) in [
            ("1 2 3 4 5", "there are 5 values, but the mesh has 6 cells"),
            ("1 2 3 4 5 6 7", "there are 7 values"),
            ("1,5\n2,5\n3,5\n", "line 1: a comma between digits looks like a decimal comma"),
            ("1,5\n2,5\n3,5\n4,5\n5,5\n6,5\n", "decimal comma"),
            ("k\n1,5;2,5;3,5\n", "decimal comma"),
            ("1,5e-13 2,5e-13 3,5e-13", "decimal comma"),
            ("1,200.5\n2\n3\n4\n5\n6\n", "thousands separator"),
            ("1\n2\n#N/A\n3\n4\n5\n6", "line 3: \"#N/A\" is not a number"),
            ("1,2,\n4,5,6", "there are 5 values"),
            ("a b\n9 1\n9 2\n9 3\n9 4\n9 5\n9 6\n", "say which column"),
            ("id k\n1 7\n2 8\n3 9\n", "the table has 3 rows"),
            ("6\n1\n2\n3\n4\n5\n6", "if the first line is a count"),
            ("", "empty"),
        ] {
            assert_refused(files.array(text, six_cells()), words);
        }
        assert_refused(files.array("x;k\n1;1,5\n", named("k")), "line 2: \"1,5\": a decimal comma");
        assert_refused(files.array("x,k\n1,1,5\n", named("k")), "decimal comma");
        for text in ["x;k\n0,2;1,5\n", "k,m2\n1,5e-13\n1,5e-13\n", "k (mD,level)\n10,5\n", "x k\n0.2 10,5\n"] {
            for request in [named("k"), ArrayRequest { column: Some(1), ..six_cells() }] {
                assert_refused(files.array(text, request), "decimal comma");
            }
        }
        assert_refused(files.array("x,y\n1.0,2\n", named("k")), "the file has \"x\", \"y\"");
        assert_refused(
            files.array("1,5\n".repeat(6), ArrayRequest { column: Some(1), ..six_cells() }),
            "decimal comma",
        );
    });
}

#[test]
fn eclipse_arrays_start_at_the_top() {
    on_ranks(&[1, 3], |comm| {
        let files = Files::new(comm);
        let stack = ArrayRequest { box_cells: Some([2, 1, 3]), ..named("PERMX") };
        files.write("Values.INC", "PERMX -- mD\n5 6 3 4\n-- 9 9 /\n1 2/ 7 7\n");
        for text in [
            "PERMX\n5 6 3 4 1 2 /\n",
            "Copy of model 3\nEnd member A\nPERMX\n5 6 3 4 1 2 /\n",
            "\u{feff}permx\r\n\t5.0D0 0.6+001 -- a / b\r\n\r\n1*3,4,1,2\r\n/",
            "PORO\n6*0.2 /\nEQUALS\nPORO 1 /\n/\nPERMX\n6*9 /\nINCLUDE\n'values.inc' /\n",
            "PERMY\n10 12 6 8 2 4 /\nCOPY\n'PERMY' 'PERMX' /\n/\nMULTIPLY\nPERMX 0.5 /\nPERMY 7 /\n/\n",
            "SPECGRID\n2 1 3 1 F /\nPERMX\n5 6 3 4 1 1 /\nMULTIPLY\nPERMX 2 2 2 2* 3 3 /\n/\n",
        ] {
            assert_eq!(files.array(text, stack).unwrap(), ONE_TO_SIX, "{text}");
        }
        let lower = ArrayRequest { layers: Some([2, 4]), ..stack };
        assert_eq!(files.array("PERMX\n2*9 5 6 3 4 1 2 4*9 /", lower).unwrap(), ONE_TO_SIX);
        let section = ArrayRequest { layers: Some([1, 2]), ..named("PERMX") };
        assert_eq!(files.array("PERMX\n4 5 6 1 2 3 /", section).unwrap(), ONE_TO_SIX);
        assert_eq!(files.array("DIMENS\n3 1 2 /\nPERMX\n4 5 6 1 2 3 /", named("PERMX")).unwrap(), ONE_TO_SIX);

        for (text, words) in [
            ("PERMX\n6*1 /\nADD\nPERMX 1 /\n/\n", "line 4: PERMX is edited by ADD"),
            (
                "PERMY\n6*1 /\nEQUALS\nPERMY 1 /\n/\nCOPY\nPERMY PERMX /\n/\n",
                "from which PERMX is copied, is edited by EQUALS",
            ),
            ("PERMX\n6*1 /\nBOX\n1 1 1 1 1 1 /\nPERMX\n5 /\nENDBOX\n", "edited by BOX"),
            ("PERMX\n6*1 /\nMULTIPLY\nPERMX 0,5 /\n/\n", "decimal comma"),
            ("PERMX\n1,5 2,5 3,5 /\n", "decimal comma"),
            ("PERMX\n5*1 /\n", "there are 5 values"),
            ("PERMX\n99999999999999*1 /\n", "there are 99999999999999 values"),
            ("PERMX\n5*1 1* /\n", "default"),
            ("PORO\n6*1 /\nPERMX\n6*1", "cut short"),
            ("PERMX\n1\n2\n3\n4\n5\n6\nPERMY\n6*1 /", "closing slash"),
            ("PERMY\n6*1 /\nPORO\n6*1 /\n", "the file has \"PERMY\", \"PORO\""),
            ("INCLUDE\n'rock.txt' /\n", "includes itself"),
            ("INCLUDE\n'gone.inc' /\n", "no such file"),
        ] {
            assert_refused(files.array(text, stack), words);
        }
        for path in ["cut.inc", "CUT.DATA"].map(Path::new) {
            assert_refused(files.array("PERMX\n1\n2\n3\n4\n5\n6", ArrayRequest { path, ..stack }), "cut short");
        }
        assert_refused(files.array("PERMX\n6*1 /\n", lower), "has 3 layers");
    });
}

#[test]
fn a_column_in_any_layout_is_read_exactly() {
    const TITLES: [&str; 7] =
        ["Core samples", "Model 2", "Site,Mill", "# 3 x 2", "", "Depth;12.5", "Run 7, grid 3 by 2"];
    const OTHERS: [(&str, [&str; 3]); 3] = [
        ("zone", ["sand", "\"sand, fine\"", "\"clay; 3\""]),
        ("phi", ["0.25", "2e-1", "NaN"]),
        ("facies", ["1", "2", "3"]),
    ];
    on_ranks(&[1], |comm| {
        let files = Files::new(comm);
        let mut wrong = Vec::new();
        for seed in 0..1000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let separator = random.choice([",", ";", "\t", " ", "|", ", ", "   "]).unwrap();
            let values: Vec<f64> = (0..6).map(|_| f64::from(random.i32(1..400)) / 4.0).collect();
            let mut columns: Vec<Vec<String>> = Vec::new();
            for (name, cells) in OTHERS.into_iter().take(random.usize(..=3)) {
                columns.push(
                    std::iter::once(name).chain((0..6).map(|_| cells[random.usize(..3)])).map(String::from).collect(),
                );
            }
            let (place, heading) = (random.usize(..=columns.len()), random.choice(["k", "K (mD)", "\"k\""]).unwrap());
            columns.insert(
                place,
                std::iter::once(heading.into()).chain(values.iter().map(|k| format!("{k:?}"))).collect(),
            );
            let titles: Vec<String> = (0..random.usize(..3)).map(|_| random.choice(TITLES).unwrap().into()).collect();
            let rows =
                (0..=6).map(|row| columns.iter().map(|column| &*column[row]).collect::<Vec<_>>().join(separator));
            let text =
                titles.into_iter().chain(rows).collect::<Vec<_>>().join(random.choice(["\n", "\r\n", "\r"]).unwrap());
            let request = if random.bool() { named("k") } else { ArrayRequest { column: Some(place), ..six_cells() } };
            let read = files.array(&text, request);
            wrong.extend((read.as_ref() != Ok(&values)).then(|| format!("{text}, {:?}: {read:?}", request.column)));
        }
        assert!(wrong.is_empty(), "{wrong:#?}");
    });
}
