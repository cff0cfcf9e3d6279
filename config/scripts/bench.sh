# shellcheck shell=bash
# Sourced by ./dev: the benchmarks.
: "${root:?}" "${jobs:?}"

# need_peer PACKAGE PROGRAM. Installing a peer would start it as a service, and Webdis would then
# listen to the world. So only its libraries are installed, and the program is unpacked.
need_peer() {
    local libraries
    PATH=$PATH:$root/build/$1/usr/bin:$root/build/$1/usr/sbin
    if have "$2" || ! have apt-get; then
        return
    fi
    is_offered "$1" || update_lists
    mapfile -t libraries < <(LC_ALL=C apt-cache depends "$1" |
        awk '$1 == "Depends:" && $2 ~ /^lib/ { print $2 }')
    need_packages "${libraries[@]}"
    unpack "$1" "$root/build/$1"
}

build_bench() {
    [[ -e $root/build/bench/build.ninja ]] || configure bench
    cmake --build "$root/build/bench" --parallel "$jobs" --target "$@" >&2
}

# Debian 12's default Boost is older than unordered_flat_set.
need_table_peers() {
    local boost=libboost-dev
    if have apt-get && ! is_installed libboost-dev; then
        is_offered libboost-dev || update_lists
    fi
    if have apt-get && [[ $(apt-cache depends libboost-dev) == *1.74* ]]; then
        boost=libboost1.81-dev
    fi
    need_packages g++ "$boost" libabsl-dev libhts-dev
}

command_bench() {
    if [[ ${1-} == library ]]; then
        need_build_tools check
        need_table_peers
        configure bench
        build_bench bench-library
        exec "$root/build/bench/tests/bench-library" "${@:2}"
    fi
    need_build_tools check
    need_peer memcached memcached
    need_peer webdis webdis
    need_peer haproxy haproxy
    # In Debian, redis-server is a link to a program of redis-tools.
    need_peer redis-tools redis-server
    have redis-server || ln -s redis-check-rdb "$root/build/redis-tools/usr/bin/redis-server"
    build_bench bench-server
    "$root/build/bench/tests/bench-server" "$@"
}
