"""The server and the SDK as installed: from a wheel and from git, away from the checkout.

Each install gets an environment of its own. Nothing is downloaded: the dependencies that the
install declares, and theirs, are linked in from the tests' environment, and nothing else is.
"""

import ast
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support.application import NOTES, access_claims, ok
from tests.support.programs import EXAMPLE_MANIFEST, ROOT, require
from tests.support.servers import process_environment

# An empty value counts as unset. An inherited one could lead back to the checkout.
NO_SEARCH_PATH = {"PYTHONPATH": ""}


def run(*command, folder, variables=None):
    environment = process_environment(NO_SEARCH_PATH | (variables or {}))
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def require_hatchling():
    pytest.importorskip("hatchling", reason="hatchling is not installed: pip install hatchling")


def built_wheel(folder):
    """Built from the source distribution, so a file that either leaves out is missed here."""
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT, folder=folder)
    [wheel] = folder.glob("*.whl")
    return wheel


def git_address(_folder):
    require("git", "git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout: get the source with `git clone`")
    return f"git+{ROOT.as_uri()}"


def dependencies_of(distribution, extras=()):
    """Direct and indirect. Some come more than once."""
    for requirement in map(Requirement, distribution.requires or ()):
        marker = requirement.marker
        if not marker or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            found = metadata.distribution(requirement.name)
            assert found.version in requirement.specifier, f"{requirement}: has {found.version}"
            yield found
            yield from dependencies_of(found, requirement.extras)


def absolute_imports(source):
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module


class Install:
    def __init__(self, folder, source, name="authserver"):
        venv.create(folder, symlinks=True)
        self.python, self.command = folder / "bin" / "python", folder / "bin" / "authserver"
        [self.packages] = folder.glob("lib/python*/site-packages")
        offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
        pip = (self.python, "-m", "pip", "--disable-pip-version-check")
        with_tools = {"PYTHONPATH": sysconfig.get_path("purelib")}
        run(
            *pip,
            "install",
            "--ignore-installed",
            *offline,
            source,
            folder=folder,
            variables=with_tools,
        )
        [self._distribution] = metadata.distributions(name=name, path=[str(self.packages)])
        self._link_declared_dependencies()

    def _link_declared_dependencies(self):
        for dependency in dependencies_of(self._distribution):
            for name in {file.parts[0] for file in dependency.files} - {"..", "__pycache__"}:
                if not (self.packages / name).exists():
                    (self.packages / name).symlink_to(dependency.locate_file(name))

    def declared_requirements(self):
        """The names of those that come without an extra."""
        requirements = map(Requirement, self._distribution.requires)
        return {each.name for each in requirements if "extra" not in str(each.marker)}

    def serve(self, start_server, variables, *flags):
        command = [self.command, "serve", "--port", "{port}"]
        return start_server(NO_SEARCH_PATH | variables, *flags, command=command).ready()


@pytest.fixture(
    scope="module",
    params=[built_wheel, pytest.param(git_address, marks=pytest.mark.repeat)],
    ids=["wheel", "git"],
)
def install(request, tmp_path_factory):
    require_hatchling()
    folder = tmp_path_factory.mktemp("install")
    return Install(folder / "venv", request.param(folder))


def test_an_install_runs_its_own_code_and_cannot_see_the_checkout(install, tmp_path):
    program = "import authserver, sys; print(authserver.__file__, *sys.path, sep='\\n')"
    origin, *search_path = run(install.python, "-c", program, folder=tmp_path).splitlines()
    assert Path(origin).resolve() == install.packages.resolve() / "authserver" / "__init__.py"
    assert not {str(ROOT), sysconfig.get_path("purelib")} & set(search_path)
    assert str(install.python) in install.command.read_text()


def test_an_install_declares_everything_that_it_imports(install, tmp_path):
    """Read from the source, as a running server reaches only some of the imports."""
    sources = (install.packages / "authserver").rglob("*.py")
    imported = {name.split(".")[0] for source in sources for name in absolute_imports(source)}
    assert {"flask", "granian"} < imported
    program = (
        "import importlib.util, sys; "
        "print(*(name for name in sys.argv[1:] if not importlib.util.find_spec(name)))"
    )
    missing = run(install.python, "-c", program, *imported, "pytest", folder=tmp_path)
    assert missing.split() == ["pytest"]  # the one that must not be found


def test_an_install_migrates_applies_a_manifest_and_serves(
    install, empty_database, start_server, tmp_path
):
    shutil.copy(EXAMPLE_MANIFEST, tmp_path / "manifest.toml")
    run(install.command, "apply", "manifest.toml", folder=tmp_path, variables=empty_database)
    server = install.serve(start_server, empty_database)

    page = server.visitor().open(server.web.url())
    assert page.asks_for_password
    [address] = re.findall(r'<link rel="stylesheet" href="([^"]+)"', page.response.text)
    stylesheet = server.http.get(page.response.url.join(address))
    assert stylesheet.headers["content-type"].startswith("text/css")
    assert stylesheet.content == (install.packages / "authserver/web/static/style.css").read_bytes()

    claims = access_claims(server.web.tokens(scope="openid notes.read"))
    assert (claims["aud"], claims["abilities"]) == (NOTES, ["notes:read"])


def test_an_install_has_the_demo_and_the_playground(install, start_server):
    server = install.serve(start_server, {}, "--dev")
    page = server.visitor().open("/playground")
    assert page.status == 200
    assert "Sign in as a user" in page.links

    service = server.application("demo-service", "demo-service-secret")
    assert access_claims(ok(service.own_token()))["abilities"] == ["notes:read"]


SDK_ALONE = """
import importlib.util, authserver_sdk
from authserver_sdk.testing import FakeIssuer

fake = FakeIssuer()
print(authserver_sdk.__file__)
print(fake.verifier().verify(fake.token(abilities=["notes:read"])).principal.can("notes:read"))
print(*filter(importlib.util.find_spec, ["authserver", "flask", "jwt", "pytest", "httpx2"]))
"""


def test_the_sdk_installs_alone_from_git(tmp_path):
    require_hatchling()
    sdk = Install(tmp_path / "venv", f"{git_address(tmp_path)}#subdirectory=sdk", "authserver-sdk")
    assert sdk.declared_requirements() == {"cryptography", "httpx2", "joserfc"}
    origin, *printed = run(sdk.python, "-c", SDK_ALONE, folder=tmp_path).splitlines()
    assert Path(origin).resolve().parent == sdk.packages.resolve() / "authserver_sdk"
    assert printed == ["True", "httpx2"]
    for name in ("py.typed", "auth.sql"):
        assert (sdk.packages / "authserver_sdk" / name).exists()
