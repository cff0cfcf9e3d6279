# Which of ./dev's passes run a test program, and which programs start first.

# Programs that take over two seconds, slowest first. They start in this order, and the rest have
# the label quick.
set(slow_tests
    system.dashboard.page system.pressure.budget unit.group.simulation library.neon
    system.nginx.suites system.cli.lock system.monitoring system.watch.clients
    system.group.linearizable system.pressure.sizes system.limits system.cluster.kills
    system.group.commands system.storage system.replicated.kills_after system.group.disks
    system.replicated.kills_before system.group.watch unit.walkfirst.costs system.scale
    system.replicated.cluster system.durability system.group.members system.cluster.commands
    system.pressure.crowd system.typescript.client system.pressure.expiry unit.journal.power_loss
    system.cluster.proxy library.install system.large system.group.locks system.cli.import
    system.pressure.mixed system.watch.protocol system.nginx.proxy library.simulator
    system.group.memory unit.journal.journal system.watch system.blobs system.group.routes
    unit.walkfirst.model system.order.ranges system.tls.serving system.watch.load system.api.manual
    system.access.routes system.watch.mirror unit.walkfirst.cursor system.api.openapi
    unit.journal.recovery unit.journal.edges system.pressure system.cli.keys system.group.directory
    system.access.tokens system.races system.cli.connecting unit.walkfirst.model.portable
    system.access.secrecy unit.json.vector unit.keytree.keytree system.cli.usage
    system.access.ccache system.access system.pressure.patience)

# Programs that keep the journal's threads or the workers busy. They have the label threads, and
# the target threaded-tests builds them.
set(threaded_tests
    "unit\\.journal\\..*" system.backup system.durability system.large system.races system.storage
    system.pressure.mixed system.group.memory)
list(JOIN threaded_tests "|" threaded_tests)
add_custom_target(threaded-tests)
add_custom_target(compat-tests)

function(add_test_to_tiers name)
    if(name MATCHES "^compat\\.")
        # These need an older build, so ctest leaves them out unless it is given -C compat.
        add_test(NAME ${name} COMMAND ${name} CONFIGURATIONS compat)
        add_dependencies(compat-tests ${name})
        set(labels compat)
    elseif(name IN_LIST slow_tests)
        add_test(NAME ${name} COMMAND ${name})
        list(FIND slow_tests ${name} place)
        math(EXPR cost "1000 - ${place}")
        set_tests_properties(${name} PROPERTIES COST ${cost})
        set(labels slow)
    else()
        add_test(NAME ${name} COMMAND ${name})
        set(labels quick)
    endif()
    if(name MATCHES "^(${threaded_tests})$")
        list(APPEND labels threads)
        add_dependencies(threaded-tests ${name})
    endif()
    set_tests_properties(${name} PROPERTIES LABELS "${labels}" TIMEOUT 600 SKIP_RETURN_CODE 77)
endfunction()
