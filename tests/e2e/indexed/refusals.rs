use super::{example, formula};
use serde_json::json;

const LEVELLING: &str = "residual = 'h[to] - h[from] - y'\nstart = { h = 0 }";

/// Two nodes that both touch `count` heights.
fn overlapping(count: usize) -> crate::support::Sandbox {
    let rows: String = (1..count)
        .map(|k| format!("a,{},{k},1\nb,0,{k},{k}\n", k - 1))
        .collect();
    formula(
        &format!("{LEVELLING}\nfixed = {{ 'h[0]' = 0 }}"),
        &format!("node,from,to,y\n{rows}"),
    )
}

#[test]
fn what_cannot_work_is_refused_before_any_round() {
    let sandbox = overlapping(1200);
    for (changes, reason) in [
        ("privacy.masked=true", "cannot hide indexed parameters"),
        ("problem.l1=1", "cannot be eliminated"),
        (
            "method.mixing=momentum",
            "at most 1000 parameters, and this run has 1200",
        ),
        ("problem.by=node", "`by` needs a dense Hessian"),
        (
            "problem.fixed={'h[1200]'=0}",
            "`h[1200]`, which is no parameter",
        ),
        ("problem.start={h=0,g=1}", "`g`, which has no effect"),
        ("problem.residual=h[to]-h", "both with and without an index"),
        ("problem.residual=h[to]-g[from]", "name it in `start`"),
        ("problem.residual=h[to+1]", "an index is one column"),
        ("problem.residual=h[too]", "`too` is neither a column"),
        ("problem.residual=log(h[to])", "d.csv, line"),
        ("problem.start={'h[0]'=0}", "`h[1]` has no start"),
    ] {
        let ended = sandbox
            .run(&format!("run s.toml --json --set {changes}"))
            .expect(2, reason);
        assert_eq!(ended.json()["rounds"], 0);
    }
    sandbox.run("compare s.toml").expect(2, "dense Hessian");
}

#[test]
fn a_file_of_starts_is_checked_and_what_nothing_measures_is_named() {
    let sandbox = formula(
        "residual = 'h[at] - y'\nstarts = 'rough.csv'",
        "node,at,y\na,007,1\nb,7.0,2\n",
    );
    for (starts, complaint) in [
        (
            "at,h\n007,0\n007,1\n",
            "rough.csv, line 3: `007` in column `at` stands twice",
        ),
        ("at,h\n007,high\n7,0\n", "rough.csv, line 2"),
        ("at,h\n,1\n", "the index is missing"),
        ("at\n007\n", "holds no starts"),
        ("at,h\n007,1\n", "`h[7]` has no start"),
    ] {
        sandbox.write("rough.csv", starts);
        sandbox.run("run s.toml").expect(2, complaint);
    }
    sandbox.write("rough.csv", "At;H;Remarks\n007;0,5;checked\n7;0;\n8;0;\n");
    let result = sandbox
        .run("run s.toml --json")
        .expect(0, "nothing measures them, so they are left out: `h[8]`")
        .json();
    assert_eq!(
        (&result["names"], &result["x"]),
        (&json!(["h[007]", "h[7]"]), &json!([1.0, 2.0]))
    );
}

#[test]
fn an_island_and_a_parameter_that_nothing_measures_are_named() {
    let rows = "node,from,to,y\na,1,2,1\nb,2,3,1\nc,3,1,-2.5\na,p,q,1\nc,q,r,1\nb,r,p,-1\n";
    let sandbox = formula(&format!("{LEVELLING}\nfixed = {{ 'h[1]' = 0 }}"), rows);
    let message = sandbox
        .run("run s.toml --json --out out")
        .expect(1, "island with no reference")
        .json()["message"]
        .to_string();
    assert!(
        ["`h[p]`", "`h[q]`", "`h[r]`"]
            .iter()
            .all(|name| message.contains(name))
            && !message.contains("h[2]"),
        "{message}"
    );
    assert!(sandbox.read("out/parameters.csv").contains("\np,,\n"));
    sandbox
        .run("run s.toml --set problem.fixed=")
        .expect(1, "in 2 ways");
    sandbox.solve("s.toml --set problem.fixed={'h[1]'=0,'h[p]'=0}");

    let sandbox = formula(
        "residual = 'gain * h[at] - y'\nstart = { h = 0 }",
        "node,at,gain,y\na,1,1,1\nb,1,1,2\nb,2,0,2\n",
    );
    sandbox
        .run("run s.toml")
        .expect(1, "do not determine `h[2]`: nothing measures it");
    // Only the frame is open here, and only the angles there.
    example("survey")
        .run("run survey.toml --set problem.fixed=")
        .expect(1, "in 3 ways");
    let message = example("grid-formula")
        .run("run grid.toml --json --set problem.fixed=")
        .expect(1, "36 more")
        .json()["message"]
        .to_string();
    assert!(!message.contains("v["), "{message}");
}

#[test]
fn no_point_but_a_minimum_is_called_converged() {
    for (keys, complaint) in [
        ("loss = 'u[i]^3'\nstart = { u = 1 }", "no lower bound"),
        ("loss = 'u[i] * u[j]'\nstart = { u = 0 }", "saddle"),
        ("loss = 'u[i] + (u[i] - u[j])^2'\nstart = { u = 0 }", ""),
        ("loss = '-u[i]^2'\nstart = { u = 1 }", ""),
        (
            "residual = 'ifelse(i == 1, u[1]^2 - 1, 0.1 * u[1])'\nstart = { u = 0 }",
            "saddle",
        ),
    ] {
        let result = formula(keys, "node,i,j\na,1,2\nb,2,3\n")
            .run("run s.toml --json --in-process")
            .expect(1, complaint)
            .json();
        assert!(result["std_err"].is_null(), "{keys}");
    }
    let result = example("grid-formula")
        .run("run grid.toml --json --set method.max_rounds=9")
        .expect(1, "max-rounds")
        .json();
    assert_eq!(result["rounds"], 8);
}

#[test]
fn plan_gives_the_cuts_of_a_tree_that_keeps_them_small() {
    // Both b and c could take d, which shares ten heights with c and one with b.
    let shared: String = (0..10)
        .map(|k| format!("c,0,s{k},1\nd,1,s{k},1\n"))
        .collect();
    let sandbox = formula(
        &format!("{LEVELLING}\nfixed = {{ 'h[0]' = 0 }}"),
        &format!("node,from,to,y\na,0,1,1\nb,0,1,1\n{shared}"),
    );
    sandbox.write("links.csv", "from,to\na,b\na,c\nb,d\nc,d\n");
    let plan = sandbox
        .run("plan s.toml --json --set network.edges=links.csv")
        .json();
    let cut = |node, parent, parameters| json!({"node": node, "parent": parent, "parameters": parameters});
    assert_eq!(
        plan["cuts"],
        json!([cut("d", "c", 11), cut("b", "a", 2), cut("c", "a", 2)])
    );

    let sandbox = example("grid-formula");
    let (plan, result) = (
        sandbox.run("plan grid.toml --json").json(),
        sandbox.solve("grid.toml"),
    );
    assert!(
        (0.5..2.0)
            .contains(&(plan["bytes"].as_f64().unwrap() / result["bytes_sent"].as_f64().unwrap()))
    );
    sandbox.run("check grid.toml").expect(0, "agree");
}
