"""Builds the environment behind ``./run`` and prints the path of the script that activates it.

Each step leaves a stamp only when it has finished, so an interrupted set-up resumes at that step.
This file runs before anything is installed, and must parse on a Python too old for the project.
"""

import fcntl
import hashlib
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WHEELS = ROOT / "tools" / "wheels"
STAND_INS = ("tf2_msgs", "radar_msgs")
PYTHON_STAND_INS = ("sensor_msgs_py", "tf_transformations")
SOURCED = bool(os.environ.get("AMENT_PREFIX_PATH") and importlib.util.find_spec("rclpy"))
LOCKS = {"jazzy": WHEELS / "requirements.lock", "kilted": WHEELS / "kilted.lock"}
DISTRIBUTION = os.environ.get("NLOS_ROS") or "jazzy"  # Whose wheels, if no ROS 2 is sourced.
WHEELS_FOLDER = "wheels" if DISTRIBUTION == "jazzy" else "wheels-" + DISTRIBUTION
HOME = ROOT / ".env" / ("sourced" if SOURCED else WHEELS_FOLDER)
VENV = HOME / "venv"
PYTHON = VENV / "bin" / "python"


def main():
    if DISTRIBUTION not in LOCKS:
        fail(f"NLOS_ROS is '{DISTRIBUTION}'; there are wheels for {' and '.join(LOCKS)}")
    if SOURCED and os.environ.get("NLOS_ROS"):
        fail(
            "NLOS_ROS chooses among the wheels, but a ROS 2 is sourced; unset it, or use a new shell"
        )
    HOME.mkdir(parents=True, exist_ok=True)
    with (HOME / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        requirements = ROOT / "tools/requirements.in" if SOURCED else LOCKS[DISTRIBUTION]
        python_state = fingerprint([requirements], f"{ROOT} {sys.version} {sys.prefix}")
        interfaces = [ROOT / "CMakeLists.txt", ROOT / "package.xml", ROOT / "tools/executable.in"]
        interfaces += [*ROOT.glob("msg/**/*.msg"), *WHEELS.glob("tf2_msgs/msg/*")]
        # These files are installed as links, so only their names matter.
        patterns = ("launch/*.py", "config/*", "nlos_perception/**/*.py")
        linked = sorted(str(path) for pattern in patterns for path in ROOT.glob(pattern))
        registry = ROOT / "nlos_perception/runtime/registry.py"  # It names the executables.
        step("python", python_state, lambda: install_python(requirements))
        interface_state = fingerprint(interfaces, python_state)
        step("messages", interface_state, discard_messages)
        step("links", fingerprint([registry], f"{interface_state} {linked}"), build_package)
    print(HOME / "activate.sh")


def fingerprint(files, context):
    digest = hashlib.sha256(context.encode())
    for path in sorted(files):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def step(name, state, action):
    stamp = HOME / (name + ".done")
    if stamp.exists() and stamp.read_text() == state:
        return
    check_machine()
    stamp.write_text("")
    action()
    stamp.write_text(state)


def check_machine():
    version = platform.python_version()
    if sys.version_info[:2] < (3, 10) or (not SOURCED and sys.version_info[:2] > (3, 13)):
        fail(f"Python {version} is not supported; set PYTHON to one of 3.10 to 3.13")
    if not SOURCED and (sys.platform, platform.machine()) != ("linux", "x86_64"):
        fail("ROS 2 wheels exist only for x86-64 Linux; install ROS 2 Jazzy and source it first")
    for variable, default in (("CC", "cc"), ("CXX", "c++")):
        compiler = shlex.split(os.environ.get(variable) or default)[0]
        if not shutil.which(compiler):
            fail(f"the compiler '{compiler}' is missing (sudo apt install build-essential)")
    if not Path(sysconfig.get_paths()["include"], "Python.h").exists():
        fail(f"the headers of Python {version} are missing (sudo apt install python3-dev)")
    if not importlib.util.find_spec("ensurepip"):
        fail(f"Python {version} cannot create environments (sudo apt install python3-venv)")


def install_python(requirements):
    ros = "" if SOURCED else " and ROS 2 " + DISTRIBUTION.title()
    say(f"installing Python packages{ros} (once)")
    shutil.rmtree(HOME / "build", ignore_errors=True)
    (HOME / "messages.done").write_text("")
    call([sys.executable, "-m", "venv", "--clear", VENV])
    install = [PYTHON, "-m", "pip", "install", "--no-compile", "-r", requirements]
    if SOURCED:
        # ROS's extensions were compiled against the numpy beside them, so that one must stay.
        inherited = [path for path in sys.path if path.endswith("-packages")]
        (site_packages() / "sourced_ros.pth").write_text("\n".join(inherited) + "\n")
        call(install)
    else:
        call([*install, "--require-hashes", "--no-deps"])
        repoint_cmake_exports()
    # Every node imports these, and would otherwise compile them while its peers do the same.
    shared = [site_packages() / name for name in ("numpy", "scipy")]
    call([PYTHON, "-m", "compileall", "-q", "-j0", "-x", "/tests/[^/]*$", *shared])


def repoint_cmake_exports():
    """Replace the include folders of the machine that built the wheels with this one's."""
    numpy_include = next(site_packages().glob("numpy/*core/include"))
    for export in VENV.glob("share/*/cmake/*.cmake"):
        text = export.read_text()
        fixed = re.sub(r'/opt/python/[^";]*/numpy/_?core/include', str(numpy_include), text)
        fixed = re.sub(
            r'/opt/python/[^";]*/include/python[\d.]+', sysconfig.get_path("include"), fixed
        )
        if fixed != text:
            export.write_text(fixed)


def discard_messages():
    say("generating the ROS messages (when they change; a minute or two)")
    for stale in ("build/nlos_perception", "install/nlos_perception"):
        shutil.rmtree(HOME / stale, ignore_errors=True)
    (HOME / "links.done").write_text("")


def build_package():
    exports = {"VIRTUAL_ENV": VENV, "NLOS_CHECKOUT": ROOT}
    prefixes = {"PATH": VENV / "bin"}
    if not SOURCED:
        exports["ROS_DISTRO"] = DISTRIBUTION
        prefixes.update(AMENT_PREFIX_PATH=VENV, CMAKE_PREFIX_PATH=VENV)
    lines = [f"export {name}={shlex.quote(str(value))}" for name, value in exports.items()]
    lines += [prepend(name, value) for name, value in prefixes.items()]

    absent = [name for name in STAND_INS if not (SOURCED and importlib.util.find_spec(name))]
    colcon = ["colcon", "--log-base", HOME / "log", "build", "--symlink-install"]
    colcon += ["--build-base", HOME / "build", "--install-base", HOME / "install"]
    colcon += ["--paths", linked_source(), *(WHEELS / name for name in absent)]
    colcon += [
        "--cmake-force-configure",
        "--cmake-args",
        "-GNinja",
        "-DBUILD_TESTING=OFF",
        f"-DPython3_EXECUTABLE={PYTHON}",
    ]
    # Without this colcon adds a load limit, under which Ninja uses one core of two.
    os.environ.setdefault("MAKEFLAGS", f"-j{os.cpu_count()}")
    call(["bash", "-c", "\n".join([*lines, 'exec "$@"']), "bash", *colcon])

    lines.append("source " + shlex.quote(str(HOME / "install" / "local_setup.bash")))
    for name in PYTHON_STAND_INS:
        if not (SOURCED and importlib.util.find_spec(name)):
            lines.append(prepend("PYTHONPATH", WHEELS / name))
    lines.append(prepend("PYTHONPATH", ROOT))
    (HOME / "activate.sh").write_text("\n".join(lines) + "\n")


def linked_source():
    """The package as a folder of links: CMake refuses a numpy that lies inside the source tree."""
    source = HOME / "source"
    shutil.rmtree(source, ignore_errors=True)
    source.mkdir()
    for name in [
        "CMakeLists.txt",
        "package.xml",
        "config",
        "launch",
        "msg",
        "nlos_perception",
        "tools",
    ]:
        (source / name).symlink_to(ROOT / name)
    return source


def prepend(name, path):
    return f'export {name}={shlex.quote(str(path))}"${{{name}:+:${name}}}"'


def site_packages():
    return next(VENV.glob("lib/python*/site-packages"))


def call(command):
    log = HOME / "setup.log"
    with log.open("w") as output:
        status = subprocess.call([str(word) for word in command], stdout=output, stderr=output)
    if status:
        sys.stderr.write("".join(log.read_text(errors="replace").splitlines(True)[-25:]))
        fail(f"set-up failed; the whole output is in {log}")


def say(text):
    print("run: " + text, file=sys.stderr)


def fail(text):
    say(text)
    sys.exit(2)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        say("interrupted; the next run carries on from here")
        sys.exit(130)
