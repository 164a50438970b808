# shellcheck shell=bash
# Installs what is missing, and puts it on PATH. The other scripts source this file from the top of the checkout.
#
# System packages come from apt, as root or through sudo. A user who can be neither gets them from conda-forge, in
# .tools/conda. With HDF5_DIR set, as under a site's modules, the machine's own compiler, MPI and HDF5 are used.
#
#   MFMFE_FEATURES=hypre    Cargo features to build with
#   MFMFE_PACKAGES=conda    take the packages from conda-forge even where apt could be used

features=${MFMFE_FEATURES:-}
tools=$PWD/.tools
# shellcheck disable=SC2034  # for the scripts that source this file
program=${CARGO_TARGET_DIR:-$PWD/target}/release/mfmfe-par

fail() {
    echo "error: $*" >&2
    exit 1
}

have() { command -v "$1" >/dev/null; }

can_use_apt() {
    have apt-get && { [ "$(id -u)" = 0 ] || { have sudo && { sudo -n true 2>/dev/null || sudo -v; }; }; }
}

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

apt_options=()
run_apt() { as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "${apt_options[@]}" "$@"; }

update_apt() {
    # One unreachable source of the machine's own must not stop us: the installation says what it cannot find.
    [ -n "${apt_is_updated:-}" ] || run_apt update || true
    apt_is_updated=1
}

# Prints those of the named Debian packages that are not installed.
missing() {
    local name
    for name in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed* ]] || echo "$name"
    done
}

apt_install() {
    local names
    mapfile -t names < <(missing "$@")
    [ ${#names[@]} -gt 0 ] || return 0
    can_use_apt || fail "packages are missing. Have an administrator run: apt-get install ${names[*]}"
    echo "Installing ${names[*]}"
    update_apt
    run_apt install -y --no-install-recommends --no-remove "${names[@]}" >/dev/null
}

conda_client() { type -P micromamba mamba conda | head -n 1; }

conda_install() {
    local name action=create wanted=()
    for name in "$@"; do
        compgen -G "$tools/conda/conda-meta/${name%%[=>]*}-[0-9]*" >/dev/null || wanted+=("$name")
    done
    if [ ${#wanted[@]} -gt 0 ]; then
        [ -n "$(conda_client)" ] || fail "none of micromamba, mamba and conda is on PATH; see docs/install.md"
        [ ! -d "$tools/conda/conda-meta" ] || action=install
        echo "Installing ${wanted[*]} from conda-forge"
        "$(conda_client)" "$action" --yes --prefix "$tools/conda" --override-channels -c conda-forge "${wanted[@]}" >/dev/null
    fi
}

rust_needed() { sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml; }

is_recent() { printf '%s\n' "$(rust_needed)" "$1" | sort --check=quiet --version-sort; }

# Whether a recent enough Rust is on PATH, or in a usual place, which is then put on PATH.
find_rust() {
    local folder
    for folder in "$(dirname "$(command -v cargo || echo /)")" "${CARGO_HOME:-$HOME/.cargo}/bin" /usr/bin \
        /usr/lib/rust-1.*/bin "$tools"/rustup/toolchains/*/bin; do
        if [ -x "$folder/cargo" ] && is_recent "$("$folder/rustc" --version 2>/dev/null | cut -d ' ' -f 2)"; then
            [ "$(command -v cargo)" = "$folder/cargo" ] || export PATH=$folder:$PATH
            return 0
        fi
    done
    return 1
}

# Debian keeps a recent Rust as rustc-web, and Ubuntu as rustc-1.NN.
install_rust_by_apt() {
    local name version
    update_apt
    for name in rustc-web $(apt-cache pkgnames rustc-1. | grep -E '^rustc-1\.[0-9]+$' | sort -rV) rustc; do
        version=$(LC_ALL=C apt-cache "${apt_options[@]}" policy "$name" | sed -n 's/^ *Candidate: \([0-9.]*\).*/\1/p')
        if is_recent "$version" && apt_install "$name" "${name/rustc/cargo}" && find_rust; then return 0; fi
    done
    return 1
}

# Debian's newest rustc-web may be only in its security archive, which a system made by debootstrap does not list.
# This lists it, on the mirror in use, for this script alone.
use_security_archive() {
    local entry
    # shellcheck disable=SC2016  # apt's own placeholders
    entry=$(apt-get indextargets --format 'deb $(REPO_URI) $(CODENAME)-security main' 'Label: Debian' | sed -n '1s#/ #-security #p')
    [ -n "$entry" ] || return 1
    mkdir -p "$tools/apt"
    find /etc/apt/sources.list.d -type f -exec cp {} "$tools/apt" ';'
    echo "$entry" >"$tools/apt/security.list"
    apt_options=(-o "Dir::Etc::SourceParts=$tools/apt") apt_is_updated=''
}

install_rust() {
    if can_use_apt && { install_rust_by_apt || { use_security_archive && install_rust_by_apt; }; }; then return 0; fi
    have curl || apt_install curl
    echo "Installing Rust in .tools, with rustup"
    curl --proto =https -sSf https://sh.rustup.rs |
        RUSTUP_HOME=$tools/rustup CARGO_HOME=$tools/cargo RUSTUP_INIT_SKIP_PATH_CHECK=yes \
            sh -s -- -y --quiet --no-modify-path || true
    find_rust || fail "Rust $(rust_needed) or later is needed, and none could be installed; see docs/install.md"
}

# Sets `packages` to where this machine's packages come from: apt, conda or site.
choose_packages() {
    if [ -n "${MFMFE_PACKAGES:-}" ]; then
        packages=$MFMFE_PACKAGES
    elif [ -d "$tools/conda/conda-meta" ]; then
        packages=conda
    elif [ -n "${HDF5_DIR:-}" ]; then
        packages=site
    elif [ -n "$(missing "$@")" ] && ! can_use_apt && [ -n "$(conda_client)" ]; then
        packages=conda
    else
        packages=apt
    fi
}

# Looks where the HDF5 binding will look. Its own errors come minutes into the build, and name no remedy.
check_hdf5() {
    local folder found=no folders=("${HDF5_DIR:-}/include")
    [ -n "${HDF5_DIR:-}" ] ||
        read -ra folders <<<"$(PKG_CONFIG_ALLOW_SYSTEM_CFLAGS=1 pkg-config --cflags-only-I hdf5 2>/dev/null | sed 's/\(^\| \)-I/ /g')"
    for folder in "${folders[@]}"; do
        if grep -qs '^#define H5_HAVE_PARALLEL' "$folder"/H5pubconf*.h; then return 0; fi
        if [ -e "$folder/H5pubconf.h" ]; then found="only a serial"; fi
    done
    fail "$found HDF5 was found${folders[*]:+ in ${folders[*]}}, and a parallel one is needed. Install" \
        "libhdf5-openmpi-dev (Debian, Ubuntu) or 'hdf5=*=mpi_openmpi*' (conda-forge), or set HDF5_DIR to the folder" \
        "that holds a parallel HDF5's include and lib"
}

# A C compiler, MPI, parallel HDF5, libclang and Rust.
set_up_build() {
    local from_apt=(ca-certificates gcc libc6-dev pkg-config libclang-dev libopenmpi-dev libhdf5-openmpi-dev openmpi-bin)
    local from_conda=(openmpi 'hdf5=*=mpi_openmpi*' "rust>=$(rust_needed)" libclang clang c-compiler pkg-config)
    if [[ $features == *hypre* ]]; then
        from_apt+=(libhypre-dev)
        from_conda+=('hypre=*=mpi_openmpi*')
    fi
    choose_packages "${from_apt[@]}"
    case $packages in
    apt) apt_install "${from_apt[@]}" ;;
    conda)
        conda_install "${from_conda[@]}"
        export CONDA_PREFIX=$tools/conda
        export PATH=$CONDA_PREFIX/bin:$PATH HDF5_DIR=$CONDA_PREFIX LIBCLANG_PATH=$CONDA_PREFIX/lib
        ;;
    site) ;;
    *) fail "MFMFE_PACKAGES is '$packages': make it apt, conda or site" ;;
    esac
    check_hdf5
    find_rust || install_rust
}

build() { cargo build --release --locked --features "$features"; }

# MODFLOW 6 in .tools/mf6. Only conda-forge packages it.
set_up_modflow() {
    export MFMFE_MF6=$tools/mf6/bin/mf6
    [ ! -x "$MFMFE_MF6" ] || return 0
    [ -n "$(conda_client)" ] || fail "MODFLOW 6 comes from conda-forge, and none of micromamba, mamba and conda is on PATH"
    echo "Installing MODFLOW 6 from conda-forge"
    mkdir -p "$tools"
    "$(conda_client)" create --yes --quiet --prefix "$tools/mf6" --override-channels -c conda-forge modflow6 >/dev/null
}

# Gmsh, and Python with the packages of tests/requirements.txt in .venv. Call set_up_build first.
set_up_tests() {
    case $packages in
    apt) apt_install gmsh python3-venv xz-utils ;;
    conda) conda_install gmsh python ;;
    esac
    if ! cmp -s tests/requirements.txt .venv/requirements.txt || ! .venv/bin/python -m pytest --version &>/dev/null; then
        echo "Installing the tests' Python packages in .venv"
        python3 -m venv --clear .venv
        .venv/bin/python -m pip install --quiet --no-compile --prefer-binary -r tests/requirements.txt
        cp tests/requirements.txt .venv/requirements.txt
    fi
    export PATH=$PWD/.venv/bin:$PATH
}
