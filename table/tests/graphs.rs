use dnewton_table::graph::{Links, Matrix};
use dnewton_table::text::Text;

fn text(content: &str) -> Text {
    Text::decode("g", content.as_bytes()).unwrap()
}

const GML: &str = r#"Creator "me" graph [ directed 1
  node [ id 10 label "Z&#252;rich" graphics [ id 7 ] ] node [ id 2 label "Bern" ] node [ id 3 label "Chur" ]
  edge [ source 2 target 10 ] edge [ source 10 target 3 ] ]"#;

const GRAPHML: &str = r#"<?xml version="1.0"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <graph edgedefault="undirected"><node id="10"/><node id="2"/><node id="3"/>
  <edge source="2" target="10"/><edge source="10" target="3"/></graph></graphml>"#;

#[test]
fn every_format_gives_the_same_links() {
    for content in [
        "from,to\n2,10\n10,3\n",
        "Target;Source;km\n10;2;1,5\n3;10;2\n",
        "# links\n2 10\n10 3\n",
        "My network\n\nu\tv\n2\t10\n10\t3\n",
        ",a,b\n0,2,10\n1,10,3\n",
        "(2, 10), \n(10, 3)\n",
        "('2', '10')\n('10', '3')\n",
        "from to\n2-->10;\n10-->3;\n",
        "10 <- 2\n3 <- 10\n",
        "2,10,inf\n10,3,1\n",
        "2 -> 10\n10 -> 3\n",
        "2 -- 10\n10 -- 3\n",
        GML,
        GRAPHML,
    ] {
        let links = Links::parse(&text(content)).unwrap();
        assert_eq!(links.names, ["2", "3", "10"], "{content}");
        assert_eq!(links.pairs, [(0, 2), (2, 1)], "{content}");
    }
}

#[test]
fn gml_gives_labels_and_direction() {
    let links = Links::parse(&text(GML)).unwrap();
    assert_eq!(links.labels.unwrap(), ["Bern", "Chur", "Zürich"]);
    assert_eq!(links.directed, Some(true));
}

#[test]
fn a_first_link_between_named_nodes_is_not_a_header() {
    assert_eq!(
        Links::parse(&text("source,New York\nNew York,7\n7,8\n"))
            .unwrap()
            .pairs
            .len(),
        3
    );
}

#[test]
fn arrows_give_the_direction_and_a_title_above_weights_is_a_header() {
    assert_eq!(
        Links::parse(&text("from -> to\na -> b\nb -> a\n"))
            .unwrap()
            .directed,
        Some(true)
    );
    assert_eq!(
        Links::parse(&text("u,v,weight\na,b,1\nb,c,2.5\n"))
            .unwrap()
            .names,
        ["a", "b", "c"]
    );
}

#[test]
fn brackets_and_dashes_may_stand_in_a_tables_names() {
    for (content, first) in [
        ("(a) x,(b) y\n(b) y,(c) z\n", "(a) x"),
        ("a - 1,b - 1\nb - 1,c - 1\n", "a - 1"),
        ("a - 1;b\nb;c - 1\n", "a - 1"),
    ] {
        let names = Links::parse(&text(content)).unwrap().names;
        assert!(names.len() == 3 && names[0] == first, "{names:?}");
    }
}

#[test]
fn networkxs_tuples_are_names() {
    for content in [
        "(0, 0) (1, 0) {}\n(1, 0) (1, 1) {'w': 2}\n",
        "(0, 0),(1, 0),1.5\n(1, 0),(1, 1),2\n",
        "(0, 0)\t(1, 0)\n(1, 0)\t(1, 1)\n",
    ] {
        assert_eq!(
            Links::parse(&text(content)).unwrap().names,
            ["(0, 0)", "(1, 0)", "(1, 1)"],
            "{content}"
        );
    }
}

#[test]
fn broken_graph_files_name_the_line() {
    for (content, expected) in [
        (
            "from,to\n1,2\n2,\n".to_owned(),
            "line 3: this link has an empty end",
        ),
        (
            "from,to\nNA,2\n2,3\n".to_owned(),
            "line 2: this link has an empty end",
        ),
        (
            ",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\n".to_owned(),
            "looks like an adjacency matrix",
        ),
        (
            GML.replace("target 3", "target 4"),
            "line 3: this edge names `4`",
        ),
        (
            GML.trim_end_matches(']').to_owned(),
            "line 1: this `[` is never closed",
        ),
        (
            GRAPHML.replace("target=\"3\"", ""),
            "line 3: this element lacks its `target`",
        ),
        (
            format!("<graphml>{}", "<a>".repeat(100_000)),
            "nests elements",
        ),
    ] {
        let error = Links::parse(&text(&content)).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_matrix_may_carry_names_and_fractions() {
    for content in [
        "0.25,0.75\n3/4,1/4\n",
        "a;b\n0,25;0,75\n0,75;0,25\n",
        ",a,b\na,0.25,0.75\nb,0.75,0.25\n",
    ] {
        let matrix = Matrix::parse(&text(content)).unwrap();
        assert_eq!(matrix.rows, [[0.25, 0.75], [0.75, 0.25]], "{content}");
        assert_eq!(matrix.names.is_some(), content.contains('a'));
    }
    assert!(
        Matrix::parse(&text("x,0.5\n0.5,0.5\n"))
            .unwrap_err()
            .to_string()
            .contains("line 1: `x`")
    );
    assert!(
        Matrix::parse(&text("1,0,0\n0,1,0\n"))
            .unwrap_err()
            .to_string()
            .contains("2 rows of 3 cells")
    );
}

#[test]
fn blank_lines_before_graphml_count_in_the_line_of_an_error() {
    let xml = "\n\n<graphml><graph><node id='a'/>\n<edge source='a' target='b'/></graph></graphml>";
    let text = Text::decode("g.graphml", xml.as_bytes()).unwrap();
    let error = Links::parse(&text).unwrap_err().to_string();
    assert!(error.contains("line 4"), "{error}");
}
