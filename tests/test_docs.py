"""What the README and the docs show is true: their links lead somewhere, and their cases and commands run.

Each page starts in a copy of `cases/`, with a small `case.toml`, and is followed from top to bottom:

- A TOML block that is a whole case must pass `check`. It then serves as `case.toml`, and as any other case
  that a command names without a folder and that does not exist.
- A command line of the program is run, on at most two ranks. If it needs a cluster, or a file that is the reader's
  own, then its options must be in `--help`. So must those after a comment `<!-- not run: why -->`.
- In the tutorial, every shell and Python block is run as it stands, and its excerpts of files and output are checked.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from conftest import BINARY, CASES, ENVIRONMENT, ROOT, Run, program

TUTORIAL = ROOT / "docs/tutorial.md"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(
    r"(?P<skip><!-- not run: .*-->\n+)?"
    r"(?:^ *```(?P<language>\w*)\n(?P<fenced>(?s:.*?))^ *```$|(?<=\n\n)(?P<indented>(?:    .*\n)+))",
    re.MULTILINE,
)
SHELL = ("sh", "bash", "console", "")
CALL = re.compile(
    r"(?:\$ )?(?:(?P<launcher>mpirun|srun) (?P<placing>.*?))?(?:(?<!\S)|target/release/)mfmfe-par (?P<rest>.*)"
)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    """The language and the text of each block of code, and whether it is marked as not to be run."""
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        yield block["language"] or "", textwrap.dedent(block["fenced"] or block["indented"]), bool(block["skip"])


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """Those that GitHub gives the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    names = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {f"{name}-{n}" if (n := names[:i].count(name)) else name for i, name in enumerate(names)}


def links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    return re.findall(r"\]\(([^)\s]+)", text) + re.findall(r'(?:src|href)="([^"]+)"', text)


@every_page
def test_links_and_images(page):
    broken = []
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        is_sound = target.exists() and (not anchor or target.suffix != ".md" or anchor in anchors(target))
        if not is_sound and not re.match(r"\w+:", link):
            broken.append(link)
    assert not broken


@every_page
def test_paths_in_the_checkout(page):
    named = re.findall(r"(?<![\w./-])(?:cases|docker|docs|scripts|src|tests)/[\w./-]*\.\w+", page.read_text("utf-8"))
    # Meshes and results are made by the reader.
    ours = [path for path in named if Path(path).suffix in (".md", ".py", ".rs", ".sbatch", ".sh", ".toml", ".geo")]
    assert not [path for path in ours if ".out/" not in path and not (ROOT / path).exists()]


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(CASES, tmp_path / "cases", ignore=shutil.ignore_patterns("*.out", "*.msh"))
    return tmp_path


def is_whole_case(text):
    def has(section):
        return re.search(rf"^\[{section}\]", text, re.MULTILINE)

    return has("mesh") and has("rock") and has("time")


def follow(line, folder, shown_case, is_skipped):
    """Runs a command line of the program, or else checks its options."""
    call = CALL.match(line.strip())
    if not call:
        return
    words = shlex.split(call["rest"], comments=True)
    words, into = (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)
    inputs = [word for word in words if word.endswith(".toml")]
    for name in inputs:
        if shown_case and "/" not in name and not (folder / name).exists():
            (folder / name).write_text(shown_case, encoding="utf-8")
    if words[0] in ("compare", "report"):
        inputs = words[1 : 3 if words[0] == "compare" else 2]
    is_plain = not re.search(r"[$|&;<]|\b[A-Z]{3,}\b|--host|--launcher", line)
    is_ours = words[0] != "scale" and call["launcher"] != "srun" and all((folder / name).exists() for name in inputs)
    if is_plain and is_ours and not is_skipped:
        printed = program(*words, cwd=folder, ranks=2 if call["launcher"] else 1).stdout
        if into and not into.startswith(("/", "~", "..")):
            (folder / into).write_text(printed)
    else:
        command = words[:1] if re.fullmatch("[a-z]+", words[0]) else []
        usage = program(*command, "--help").stdout
        assert not command or f"Usage: {BINARY.name} {command[0]}" in usage, line
        for option in re.findall(r"(?<![^\s\[])--[a-z-]+", re.sub("'.*?'| [|#&].*", "", call["rest"])):
            assert re.search(rf"{option}\b", usage), line


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL], ids=lambda page: page.name)
def test_cases_and_commands(page, checkout):
    shutil.copy(CASES / "orders/plane.toml", checkout / "case.toml")
    shown_case = None
    for language, text, is_skipped in blocks(page):
        if language == "toml" and is_whole_case(text) and not is_skipped:
            shown_case = text
            (checkout / "case.toml").write_text(text, encoding="utf-8")
            assert "is valid" in program("check", "case.toml", cwd=checkout).stdout
        elif language == "python":
            compile(text, page.name, "exec")
        elif language in SHELL:
            for line in text.replace("\\\n", " ").splitlines():
                follow(line, checkout, shown_case, is_skipped)


def section(page, heading):
    return (ROOT / page).read_text(encoding="utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]


def table_rows(text):
    """The cells of each row of each table, headers included."""
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("| ")]


def test_the_readme_quotes_only_figures_that_a_table_shows():
    def figures(text):
        cells = " ".join(cell for row in table_rows(text) for cell in row)
        return set(re.findall(r"\b\d[\d.,]*\d\b", cells))

    quoted = figures(section("README.md", "Figures"))
    assert quoted and quoted <= figures((ROOT / "docs/performance.md").read_text(encoding="utf-8"))


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")} <= set(links(ROOT / "README.md"))


def test_the_messages_that_troubleshooting_quotes_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("src/**/*.rs"))
    # A backslash at the end of a line continues a string.
    source = re.sub(r"\\\n\s*", "", source)
    quoted = [row[0].strip("`") for row in table_rows(section("docs/troubleshooting.md", "The run fails"))[1:]]
    assert quoted and not [words for words in quoted if words not in source]


FULL_TENSOR = "rock.anisotropy=[[2,1,0],[1,2,0],[0,0,1]]"


@pytest.mark.parametrize(
    ("cells", "settings"),
    [
        ("Parallelograms", ["mesh.cells=[4,4]"]),
        ("bricks with a diagonal tensor", []),
        ("Triangles", ["mesh.cells=[4,4]", "mesh.shape=tri"]),
        ("Other quadrilaterals", ["mesh.cells=[4,4]", "mesh.distortion=random"]),
        ("parallelepipeds with a full tensor", [FULL_TENSOR]),
        ("Other hexahedra", ["mesh.distortion=random"]),
        ("wedges", ["mesh.shape=wedge"]),
        ("Tetrahedra", ["mesh.shape=tet"]),
    ],
)
def test_the_memory_table_is_the_estimate_of_check(tmp_path, cells, settings):
    (tmp_path / "case.toml").write_text("""
        mesh.cells = [3, 3, 3]
        fluid = { density = 1, viscosity = 1 }
        rock = { porosity = 0.2, permeability = 1 }
        boundary = [{ on = "all", pressure = 0 }]
        time.steady = true
    """)
    said = program("check", "case.toml", *(f"--set={setting}" for setting in settings), cwd=tmp_path).stdout
    megabytes, per_cell = re.search(r"about (\S+) MB on 1 rank, at (\d+) bytes", said).groups()
    manual = section("docs/clusters.md", "Memory")
    assert [row[1].replace(",", "") for row in table_rows(manual) if cells in row[0]] == [per_cell]
    assert f"{float(megabytes):.0f} MB for each rank" in manual


@pytest.mark.skipif(not shutil.which("gmsh"), reason="gmsh is not installed")
def test_tutorial(checkout):
    (checkout / "bin").mkdir()
    (checkout / "bin/mfmfe-par").symlink_to(BINARY)
    path = os.pathsep.join([str(checkout / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
    shown = [(language, text) for language, text, _ in blocks(TUTORIAL)]
    steps = [
        text if kind == "sh" else f"python3 -c {shlex.quote(text)}" for kind, text in shown if kind in ("sh", "python")
    ]
    done = subprocess.run(
        ["bash", "-e", "-c", "\n".join(steps)],
        cwd=checkout,
        env=ENVIRONMENT | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    folder = checkout / "cases/aquifer"
    for name in ("aquifer.out/report.html", "aquifer.out/heads.png", "fine.out/two-point.png"):
        assert (folder / name).stat().st_size > 10_000

    def without_numbers(text):
        return [re.sub(r"[\d.,]+", "#", " ".join(line.split())) for line in text.splitlines()]

    for language, text in shown:
        if language == "toml":
            assert set(text.splitlines()) <= set((folder / "aquifer.toml").read_text().splitlines())
        elif language == "text":
            assert set(without_numbers(text)) <= set(without_numbers(done.stdout))

    def printed(method):
        """Its flows on the two meshes, and its error in head."""
        return [
            float(word) for row in re.findall(rf"^  {method}  +(.*)", done.stdout, re.MULTILINE) for word in row.split()
        ]

    coarse, fine, error = printed("mfmfe-par")
    bounds = printed("finite elements")
    assert coarse < fine < bounds[1] < bounds[0] < 1.02 * coarse and error < 0.03
    for method in ("two-point, centres", "two-point, normals"):
        assert printed(method)[2] > 10 * error
    assert printed("two-point, centres")[1] < 0.8 * fine

    # With the version of Gmsh that the tutorial names, the reader gets the very flows of its table.
    header, *rows = table_rows(section("docs/tutorial.md", "How far a two-point answer is off"))
    if f"{Run(folder / 'aquifer.out').summary['cells']:,} cells" in header[1]:
        for method, *flows in (row[:3] for row in rows):
            assert printed(method.lower())[:2] == pytest.approx([float(flow.replace(",", "")) for flow in flows], abs=1)
