#!/usr/bin/env bash
# run.sh BUILD_FOLDER SECONDS NAME runs one fuzzer, and prints one line unless it finds a fault.
set -euo pipefail

here=$(dirname "$0")
folder=$1 seconds=$2 name=$3
log=$folder/$name.log
mkdir -p "$folder/corpus/$name"

# CI follows one path, so that it fails for a change and not for luck. 0 draws a seed.
seed=${CI:+1}
seed=${seed:-0}

# With the default quarantine, most of the time goes to faulting in fresh pages.
export ASAN_OPTIONS=quarantine_size_mb=8:${ASAN_OPTIONS-}
if "$folder/tests/fuzz.$name" -max_total_time="$seconds" -max_len=4096 -timeout=60 -print_funcs=0 \
    -seed="$seed" \
    -dict="$here/dictionary" -artifact_prefix="$folder/$name-" \
    "$folder/corpus/$name" "$here/seeds/$name" >"$log" 2>&1; then
    echo "fuzz.$name: $(tail -n 1 "$log")"
else
    grep -av '^#[0-9]' "$log" | tail -n 100 | cat -v
    echo "fuzz.$name failed. Once it is fixed, keep the input in tests/fuzz/seeds/$name."
    exit 1
fi
