#!/bin/sh
# Build the kernel for ARM64, and hold it to NumPy's results under emulation.
# Needs Debian, with qemu-user and g++-aarch64-linux-gnu. ARM64's Python is unpacked into build/, not installed.
set -eu
cd "$(dirname "$0")/.."
work=$PWD/build/arm64
root=$work/root
host_python=${PYTHON:-python3}
rm -rf "$work"
mkdir -p "$root" "$work/apt/lists/partial" "$work/apt/archives/partial"
touch "$work/apt/status"

apt_arm64() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1 \
        -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt" "$@"
}
apt_arm64 update
apt_arm64 install -y --download-only --no-install-recommends python3 libpython3-dev libstdc++6
for package in "$work"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
[ -e "$root/lib" ] || ln -s usr/lib "$root/lib"

python=$work/python
printf '#!/bin/sh\nexec qemu-aarch64 -L "%s" "%s/usr/bin/python3" "$@"\n' "$root" "$root" >"$python"
chmod +x "$python"
version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
install="$host_python -m pip install -q --disable-pip-version-check"
$install --target "$work/site" --python-version "$version" --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 numpy soundfile pytest nanobind
$host_python -m venv "$work/tools"
"$work/tools/bin/pip" install -q --disable-pip-version-check cmake

cp -r spade_cli "$work/site"
rm -f "$work"/site/spade_cli/solvers/native/*.so
cmake=$work/tools/bin/cmake
"$cmake" -S spade_cli/solvers/native -B "$work/cmake" --log-level=WARNING -DCMAKE_BUILD_TYPE=Release \
    -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DCMAKE_CXX_FLAGS="-idirafter $root/usr/include" \
    -DPython_EXECUTABLE="$python" -Dnanobind_DIR="$work/site/nanobind/cmake"
"$cmake" --build "$work/cmake"
"$cmake" --install "$work/cmake" --prefix "$work/site"

# -P keeps the checkout, with this machine's kernel in it, off the path.
PYTHONPATH=$work/site "$python" -P -m pytest -q tests/solvers/test_kernel.py
