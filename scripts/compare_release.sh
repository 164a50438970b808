#!/usr/bin/env bash
# Checks that two builds of the program, such as a release and the present one, give the same results.
#
#   scripts/compare_release.sh OLD NEW [CASE.toml...]
#
# Each case is run by both on 1 and on 3 ranks, at a solver tolerance of 1e-11, and the results must agree to 1e-8.
# The default is every case in cases/ that needs no outside data. The aquifer's mesh is made with Gmsh.
# If a comparison fails, the results are kept and the exit status is 1.
set -euo pipefail

usage='usage: scripts/compare_release.sh OLD NEW [CASE.toml...]'
old=$(command -v "${1:?$usage}") || { echo "error: $1 is not a program" >&2 && exit 2; }
new=$(command -v "${2:?$usage}") || { echo "error: $2 is not a program" >&2 && exit 2; }
cases=("${@:3}")

work=$(mktemp -d)
if [ ${#cases[@]} -eq 0 ]; then
    cp -r "$(dirname "$0")/../cases" "$work/cases"
    gmsh -3 -v 1 "$work/cases/aquifer/aquifer.geo"
    mapfile -t cases < <(find "$work/cases" -name '*.toml' ! -name 'spe10-*' ! -path '*.out/*' | sort)
fi

# Open MPI 4 and 5 otherwise refuse root, and more ranks than physical cores.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

# run PROGRAM RANKS CASE FOLDER
run() {
    mpirun -n "$2" "$1" "$3" --set solver.tolerance=1e-11 --threads 1 --quiet --output "$4" </dev/null
}

count=0 failures=0
for case in "${cases[@]}"; do
    for ranks in 1 3; do
        count=$((count + 1))
        folder=$work/$count
        name="${case#"$work/"} with -n $ranks"
        mkdir "$folder"
        if {
            run "$old" "$ranks" "$case" "$folder/old.out" &&
                run "$new" "$ranks" "$case" "$folder/new.out" &&
                "$new" compare "$folder/old.out" "$folder/new.out" --tolerance 1e-8
        } &>"$folder/log"; then
            echo "same    $name"
            rm -r "$folder"
        else
            echo "FAILED  $name; the results are in $folder"
            sed 's/^/        /' "$folder/log"
            failures=$((failures + 1))
        fi
    done
done

echo "$((count - failures)) of $count comparisons passed."
[ "$failures" -eq 0 ] || exit 1
rm -r "$work"
