//! Mesh files that Gmsh and VTK do not write themselves, but other programs and people do.

use super::*;
use crate::parallel::testing::on_ranks;

/// Two triangles. The first is in two groups, and its copies lie apart. Node 8 is unused.
const SQUARE: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n70 1 1 0\n8 nan 9 9\n5000000000 0 0 0\n2 1 0 0\n\
                      0 0 1 0\n$EndNodes\n$Elements\n5\n1 15 2 1 1 2\n2 2 2 1 1 5000000000 2 70\n\
                      3 2 2 1 1 5000000000 70 0\n4 1 2 1 1 2 70\n5 2 2 6 1 70 2 5000000000\n$EndElements\n\
                      $PhysicalNames\n2\n2 6 \"south east\"\n1 1 \"wall\"\n$EndPhysicalNames\n";
const CORNERS: [[f64; 3]; 6] = [[0., 0., 0.], [1., 0., 0.], [1., 1., 0.], [0., 0., 0.], [1., 1., 0.], [0., 1., 0.]];

fn piece(points: &str, arrays: &str) -> String {
    let array = |name: &str, values: &str| format!("<DataArray type='Int32' Name='{name}'>{values}</DataArray>");
    let cells = [array("connectivity", "0 1 2"), array("offsets", "3"), array("types", "5")].concat();
    format!(
        "<Piece NumberOfPoints='3' NumberOfCells='1'><Points><DataArray type='Float64' NumberOfComponents='3'>\
         {points}</DataArray></Points><Cells>{cells}</Cells><CellData>{arrays}</CellData></Piece>\n"
    )
}

fn two_pieces(arrays: &str) -> String {
    let pieces = piece("0 0 0 1 0 0 <!-- > --> 1 1 0", arrays) + &piece("-0 0 0 1 1 0 0 1 0", arrays);
    format!("<VTKFile type='UnstructuredGrid'><UnstructuredGrid>\n{pieces}</UnstructuredGrid></VTKFile>")
}

#[test]
fn gmsh_numbers_come_in_any_order_and_copies_become_one() {
    on_ranks(&[1, 3], |comm| {
        let files = Files::new(comm);
        let groups = vec![("1".into(), vec![0, 1]), ("south east".into(), vec![0]), ("wall".into(), vec![1])];
        let expected = Whole { corners: CORNERS.into(), point_ids: vec![2, 3, 0, 2, 0, 4], groups };
        let separated = |mark: &str| SQUARE.replace(' ', mark).replace(&format!("south{mark}"), "south ");
        for text in [
            SQUARE.into(),
            format!("\u{feff}Our square\r\n{}", SQUARE.replace('\n', " \r\n\r\n")),
            SQUARE.replace("Nodes", "NODES").replace("$EndElements", "$endelements"),
            separated("\t"),
            separated(","),
            separated("; "),
        ] {
            assert_eq!(files.mesh(&text).unwrap(), expected, "{text}");
        }
        let with_data = format!("{SQUARE}$ElementData\n1\n\"k\"\n1\n0\n3\n0\n1\n2\n3 8.5\n5 7.5\n$EndElementData\n");
        let request = ArrayRequest { cells: 2, box_cells: None, ..named("K") };
        assert_eq!(files.array(&with_data, request).unwrap(), [7.5, 8.5]);
        assert_refused(files.array(with_data.replace("3 8.5", "4 8.5"), request), "no value for cell 1");
        assert_refused(files.array(SQUARE, request), "there is no $ElementData array \"K\"");
    });
}

#[test]
fn faulty_gmsh_files_are_refused() {
    on_ranks(&[1, 3], |comm| {
        let files = Files::new(comm);
        for (from, to, words) in [
            ("$Nodes\n5", "$Nodes\n6", "line 11: $Nodes has fewer entries than it declares"),
            ("$Nodes\n5", "$Nodes\n4", "line 10: $EndNodes should be here"),
            ("$Elements\n5", "$Elements\n4", "$EndElements should be here"),
            ("$Nodes\n5", "$Nodes\n900000000000000", "more than the file can hold"),
            ("70 1 1 0", "70 1,5 1 0", "line 6: the line has too many numbers: a comma between digits"),
            ("70 1 1 0", "70 1 1", "line 6: the line has fewer fields"),
            ("70 1 1 0", "70 1 inf 0", "element 2 uses node 70, whose position is not finite"),
            ("70 1 1 0", "71 1 1 0", "element 2 uses node 70, which the file does not have"),
            ("8 nan", "2 nan", "two nodes have the number 2"),
            ("3 2 2", "3 35 2", "polyhedra"),
            ("2.2 0", "3 0", "Gmsh format 3 is not read"),
            ("2.2 0", "2.2 1", "binary"),
        ] {
            assert_refused(files.mesh(SQUARE.replace(from, to)), words);
        }
        assert_refused(files.mesh("$NOD\n0\n$ENDNOD\n"), "format 1");
    });
}

#[test]
fn vtu_pieces_are_joined() {
    on_ranks(&[1, 3], |comm| {
        let files = Files::new(comm);
        let text = two_pieces("<DataArray type='UInt8' Name='a &amp; b'>4</DataArray>");
        let groups = vec![("a & b=4".into(), vec![0, 1])];
        assert_eq!(
            files.mesh(&text).unwrap(),
            Whole { corners: CORNERS.into(), point_ids: vec![0, 1, 2, 0, 2, 5], groups }
        );
        for (from, to, words) in [
            ("Points='3'", "Points='4'", "array \"points\" of line 2: it has 9 numbers, fewer than the grid declares"),
            ("Cells='1'", "Cells='0'", "the piece has cells"),
            ("Cells='1'", "Cells='7000000000'", "more than the file can hold"),
            ("1 0 0 <", "1,5 0 0 <", "decimal comma"),
            ("0 1 2<", "0 1 3<", "cell 0 uses point 3 of 3"),
            (">5<", ">9<", "has 4 corners"),
            (">5<", ">42<", "no faces"),
            ("type='Unstructured", "type='Structured", "type=\"StructuredGrid\" are not read"),
        ] {
            assert_refused(files.mesh(text.replace(from, to)), words);
        }
    });
}

#[test]
fn tensors_arrive_in_one_order() {
    on_ranks(&[1, 3], |comm| {
        let (files, request) = (Files::new(comm), ArrayRequest { cells: 2, box_cells: None, ..named("k") });
        let file = |attributes: &str, values: &str| {
            two_pieces(&format!(
                "<DataArray type='Float32' Name='k' NumberOfComponents={attributes}>{values}</DataArray>"
            ))
        };
        let voigt = ["XX", "YY", "ZZ", "YZ", "XZ", "XY"].iter().enumerate();
        let voigt: String = voigt.map(|(at, name)| format!(" ComponentName{at}='{name}'")).collect();
        for text in
            [file("'6'", "1 2 3 4 5 6"), file("'9'", "1 4 6 4 2 5 6 5 3"), file(&format!("'6'{voigt}"), "1 2 3 5 6 4")]
        {
            assert_eq!(files.array(text, request).unwrap(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0].repeat(2));
        }
        let named = |names: &str, values: &str| {
            let each = names.split(' ').enumerate().map(|(at, name)| format!(" ComponentName{at}='{name}'"));
            file(&format!("'{}'{}", names.split(' ').count(), each.collect::<String>()), values)
        };
        for (names, values, expected) in [
            ("K11 K22 K33 K12 K13 K23", "1 2 3 4 6 5", &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0][..]),
            ("K00 K11 K22 K12 K02 K01", "1 2 3 5 6 4", &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]),
            ("k_z_z(m2) k_x_x(m2) k_y_y(m2)", "3 1 2", &[1.0, 2.0, 3.0]),
            ("XX YY ZZ XY", "1 2 3 4", &[1.0, 2.0, 0.0, 4.0, 0.0, 0.0]),
            ("zz xx yy", "3 1 2", &[1.0, 2.0, 3.0]),
            ("kz kx ky", "3 1 2", &[1.0, 2.0, 3.0]),
            ("XX YY XY", "1 2 4", &[1.0, 2.0, 0.0, 4.0, 0.0, 0.0]),
        ] {
            let request = ArrayRequest { dimension: if names.starts_with("XX") { 2 } else { 3 }, ..request };
            assert_eq!(files.array(named(names, values), request).unwrap(), expected.repeat(2), "{names}");
        }
        assert_refused(files.array(named("xx zz xz", "1 2 3"), request), "not those of a whole tensor");
        assert_eq!(
            files.array(file("'3'", "7 8 9"), ArrayRequest { component: Some(2), ..request }).unwrap(),
            [9.0; 2]
        );
        assert_refused(files.array(file("'3'", "7 8 9"), ArrayRequest { component: Some(3), ..request }), "has 3");
        assert_refused(files.array(file("'9'", "1 2 3 4 5 6 7 8 9"), request), "not symmetric");
    });
}
