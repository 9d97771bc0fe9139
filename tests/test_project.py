"""The layers, the manual, the packages and the Docker files."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from helpers import ROOT, ball_views, cli, room, write_dngs

import gpuhdr

LAYERS = [
    "__main__",
    "cli",
    "batch darktable selftest warm_up",
    "video fusion camera_calibration metering stream simulate ops",
    "pipeline",
    "radiance",
    "io merge_info",
    "methods",
    "align correct render",
    "develop",
    "calibrate",
    "compute",
    "backends",
    "photometry",
    "stack",
    "camera layout curves primaries progress arrays atomic child",
    "errors __version__",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imported_modules(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.startswith("gpuhdr."))


def imported_parts(path):
    return [name.split(".")[1] for name in imported_modules(path)]


def test_no_modules_import_each_other():
    graph = {}
    for path in (ROOT / "gpuhdr").rglob("*.py"):
        names = set(imported_modules(path))
        graph[".".join(path.relative_to(ROOT).with_suffix("").parts)] = names | {
            name.rpartition(".")[0] for name in names
        }
    assert set(TopologicalSorter(graph).static_order()) >= graph.keys()


def test_imports_point_down():
    depth = {part: index for index, layer in enumerate(LAYERS) for part in layer.split()}
    for path in set((ROOT / "gpuhdr").rglob("*.py")) - {
        ROOT / "gpuhdr/__init__.py",
        ROOT / "gpuhdr/darktable/bridge.py",
    }:
        own = path.relative_to(ROOT / "gpuhdr").parts[0].removesuffix(".py")
        assert [part for part in imported_parts(path) if part != own and depth[part] <= depth[own]] == [], (
            path
        )


def test_the_manual_has_every_public_name():
    reference = (ROOT / "docs/python.md").read_text()
    members = [
        name
        for owner in (gpuhdr.Stack, gpuhdr.Radiance, gpuhdr.Merger)
        for name in vars(owner)
        if not name.startswith("_")
    ]
    for name in (*gpuhdr.__all__, *gpuhdr.ops.__all__, *members):
        assert re.search(rf"[`.]{name}[`(]", reference), name


def test_the_manual_has_every_flag(capsys):
    manual = (ROOT / "docs/commands.md").read_text() + (ROOT / "docs/batch.md").read_text()
    for command in (
        "merge",
        "batch",
        "video",
        "darktable",
        "warm-up",
        "fuse",
        "tonemap",
        "calibrate",
        "meter",
        "selftest",
        "demo",
    ):
        assert cli(command, "--help") == 0
        for flag in set(re.findall(r"(?m)^  --([\w-]+)", capsys.readouterr().out)):
            assert re.search(rf"--(no-)?{flag}\b", manual), flag


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text())
            assert anchor in [
                re.sub(r"[^\w ]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def examples(page):
    return re.findall(r"(?s)```(python|sh)\n(.*?)```", page.read_text())


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore:cuda is unavailable")
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch):
    before = len(write_dngs(tmp_path, next(ball_views(room()))))
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"(?m)^gpuhdr (.*)", code):
            words = shlex.split(line.replace("*.NEF", "*.dng"), comments=True)
            expanded = [sorted(Path().glob(word)) if set(word) & set("*?") else [word] for word in words]
            assert cli(*(word for group in expanded for word in group)) == 0, line
    assert len(list(tmp_path.iterdir())) > before


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_an_install_works_outside_the_checkout(tmp_path, source):
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
    elif not (ROOT / ".git").exists():
        pytest.skip("this is no clone")
    package = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    site = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, package], check=True
    )
    check = "from gpuhdr import backends, cli; print(backends.source.SHADERS); exit(cli.main())"
    done = subprocess.run(
        [sys.executable, "-c", check, "merge", *write_dngs(tmp_path), "-o", "out.exr", "--backend", "opencl"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "GPUHDR_FALLBACK": "0"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.strip()) == (0, str(site / "gpuhdr/shaders")), done.stderr


def test_the_dockerfile_passes_hadolint():
    hadolint = shutil.which("hadolint", path=Path(sys.executable).parent) or pytest.skip("no hadolint here")
    done = subprocess.run([hadolint, ROOT / "docker/Dockerfile"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_compose_publishes_no_port_and_the_images_are_pinned():
    import yaml

    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    assert "scheduler" in services and not any("ports" in service for service in services.values())
    lines = [line for path in ROOT.glob("docker/requirements*.txt") for line in path.read_text().splitlines()]
    assert lines and all(line.startswith("#") or "==" in line for line in lines)
