"""The controller's header: it is clean C and C++, and does exactly what the engine does."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from harqopt.analytics.closed_loop.controller.rule import Controller
from harqopt.analytics.closed_loop.controller.spec import STATE_MEMBERS, ControllerSpec
from harqopt.analytics.closed_loop.events import events_of
from harqopt.analytics.closed_loop.simulated.amplitudes import Motion
from harqopt.analytics.closed_loop.simulated.conditions import Bursts, Conditions, Phase
from harqopt.analytics.closed_loop.simulated.flat import FlatFading
from harqopt.analytics.closed_loop.simulated.simulate import SimulatedChannel, simulate
from harqopt.optimizer.packet_link import link_of
from harqopt.optimizer.policy.adaptive.scenario import scenario_of
from tests.compilers import require
from tests.results.policy.adaptive import calls as made

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wsign-conversion", "-Wshadow", "-pedantic"]
STRICT += ["-Werror"]
LANGUAGES = {"c99": ["cc", "-std=c99", "-xc"], "c++11": ["c++", "-std=c++11", "-xc++"]}
SANITIZED = ["-O1", "-fsanitize=undefined,address", "-fno-sanitize-recover=all"]
BUILDS = {
    "c99": [*LANGUAGES["c99"], "-O2"],
    "c++11": [*LANGUAGES["c++11"], "-O2"],
    "sanitized": [*LANGUAGES["c99"], *SANITIZED],
}
CHANGES = (Phase(8), Phase(1, mean_offset_db=-40), Phase(8, 6, 6), Phase(8, -8, 0.3))
CONDITIONS = {
    "steady": Conditions(),
    "outages and changes of speed": Conditions(phases=CHANGES, receiver_loss_db=3),
    "sparse, coarse and noisy reports": Conditions(
        report_period_ms=20, report_step_db=2, report_noise_db=2, speed_factor=5
    ),
    "short connections": Conditions(connection_packets=200, packet_interval_ms=1),
    "bursts": Conditions(bursts=Bursts((1, 40), (0.1, 2)), shadowing_db=5),
}


def compile_in(folder, compiler, *arguments):
    require(compiler)
    subprocess.run([compiler, *STRICT, *arguments], cwd=folder, check=True)


def build_driver(policy, folder, build):
    """A function from calls to what each leaves behind in the header, as `by_the_kernels` is."""
    policy.save(folder / "cell.h")
    shutil.copy(Path(__file__).with_name("driver.c"), folder)
    compile_in(folder, *BUILDS[build], "driver.c", "-o", "driver")

    def run(calls):
        # The search for leaks needs to trace the process, which containers may forbid.
        environment = {"ASAN_OPTIONS": "detect_leaks=0"}
        command = [folder / "driver"]
        done = subprocess.run(command, input=calls.tobytes(), capture_output=True, env=environment)
        assert (done.returncode, done.stderr.decode()) == (0, "")
        return np.frombuffer(done.stdout, np.int64).reshape(len(calls), len(made.COLUMNS))

    return run


@pytest.fixture(scope="module", params=BUILDS)
def header(request, controller, tmp_path_factory):
    return build_driver(controller, tmp_path_factory.mktemp("driver"), request.param)


@pytest.fixture(scope="module")
def played(controller):
    """For each of the conditions: a scheduler's calls, the engine's choices, and its last state."""
    scenario = scenario_of(controller)
    link = link_of([scenario], controller.rate_set)
    channel = SimulatedChannel(12, FlatFading(1), Motion(10), 4, 8, scenario.harq)
    runs = {}
    for name, conditions in CONDITIONS.items():
        events = events_of(simulate(channel, link, conditions, 8000, np.random.default_rng(1)))
        # The clock wraps three seconds into the episode.
        late_s = made.WRAP // 1000 / 1000 - 3
        events = events._replace(
            time_s=events.time_s.round(6) + late_s,
            report_time_s=events.report_time_s.round(6) + late_s,
        )
        choices, state = Controller(controller.spec).choose_on(events)
        calls = made.of_a_scheduler(events, choices.candidate)
        runs[name] = calls, link.rate_index[choices.candidate], state
    return runs


def assert_equal_after_every_call(calls, in_c, in_numba):
    for call, column in np.argwhere(in_c != in_numba)[:1]:
        pytest.fail(
            f"after call {call}, {calls[call]}, {made.COLUMNS[column]} is {in_c[call, column]} in "
            f"C and {in_numba[call, column]} in Numba"
        )


@pytest.mark.parametrize("name", CONDITIONS)
def test_the_header_does_what_the_engine_measures(controller, header, played, name):
    calls, indices, last_state = played[name]
    after = header(calls)
    assert_equal_after_every_call(calls, after, made.by_the_kernels(controller.spec, calls))
    is_choice = calls[:, 0] == made.CHOOSE
    assert after[is_choice, 0].tolist() == indices.tolist()
    assert after[-1, 2:].tolist() == last_state.tolist()
    assert len(set(indices)) > 4
    assert np.diff(calls[is_choice, 2]).min() < -made.WRAP / 2, "the clock must wrap"


@pytest.mark.parametrize("wild_share", [0, 0.01, 0.5])
def test_calls_in_any_order_keep_the_states_equal(controller, header, wild_share):
    calls = made.in_any_order(np.random.default_rng(2), 100_000, wild_share)
    after = header(calls)
    assert_equal_after_every_call(calls, after, made.by_the_kernels(controller.spec, calls))
    assert set(after[calls[:, 0] == made.CHOOSE, 0]) <= set(range(1, 13))


def test_the_calls_move_every_member_of_the_state(controller, played):
    lists = [calls for calls, _, _ in played.values()]
    lists.append(made.in_any_order(np.random.default_rng(2), 100_000, 0))
    states = np.vstack([made.by_the_kernels(controller.spec, calls)[:, 2:] for calls in lists])
    assert [
        name for name, used in zip(STATE_MEMBERS, states.any(axis=0), strict=True) if not used
    ] == []


def test_a_zeroed_choice_and_a_choice_itself_change_nothing(header, played):
    history = played["steady"][0][:5000]
    idle = [(made.FORGE, 9, 0, 0), (made.SENT, 9, 0, 3), (made.DROP, 9, 0, 0)]
    idle += [(made.FEEDBACK, 9, round_, ack) for round_ in (1, 3) for ack in (1, 0, -1)]
    idle += [(made.CHOOSE, 9, 5, 0), (made.FEEDBACK, 9, 0, 0), (made.FEEDBACK, 9, 4, 0)]
    states = header(np.vstack([history, idle]))[len(history) - 1 :, 2:]
    assert states[0].any() and (states == states[0]).all()


def test_any_tables_that_can_be_loaded_are_safe(controller, tmp_path):
    """Every constant and table takes values at the ends of what `ControllerSpec` admits."""
    rng, spec = np.random.default_rng(3), controller.spec
    values = spec.to_dict()
    kept = {"indices", "entries", "freshest", "first_rows"}
    for name, (size, least, most) in spec._array_ranges().items():
        if name not in kept:
            values[name] = rng.choice([least, most], size)
    for name, (_, most) in spec._constant_ranges().items():
        if name.endswith(("_step", "_debt")) and name != "level_step":
            values[name] = most
    extreme = replace(controller, spec=ControllerSpec.from_dict(values | {"step_us": 1}))
    calls = made.in_any_order(rng, 100_000, 0.01)
    after = build_driver(extreme, tmp_path, "sanitized")(calls)
    assert_equal_after_every_call(calls, after, made.by_the_kernels(extreme.spec, calls))


FIRST_UNIT = """
#include "up.h"
#include "up.h"
#include "5g down.h"
#include <stdio.h>
int elsewhere(const up_state *state);
int main(void)
{
    up_state up;
    policy_5g_down_state down;
    up_init(&up);
    policy_5g_down_init(&down);
    up_report(&up, 0, 200);
    printf("%d %d %d %d\\n", up_choose(&up, 8000).index, elsewhere(&up),
           policy_5g_down_choose(&down, 0).index, (int)sizeof up);
    return UP_DTX == 0 || UP_DTX == 1;
}
"""
SECOND_UNIT = """
#include "up.h"
int elsewhere(const up_state *state);
int elsewhere(const up_state *state) { return up_choose(state, 8000).index; }
"""


@pytest.mark.parametrize("language", LANGUAGES)
def test_two_controllers_in_two_units_whatever_the_users_text(controller, tmp_path, language):
    awkward = replace(controller.rate_set, name="é */ #error ??/\n/* @name@ \\", source="*/ x")
    replace(controller, rate_set=awkward, version="*/ y").save(tmp_path / "5g down.h")
    controller.save(tmp_path / "up.h")
    (tmp_path / "first.c").write_text(FIRST_UNIT)
    (tmp_path / "second.c").write_text(SECOND_UNIT)
    compile_in(tmp_path, *LANGUAGES[language], "first.c", "second.c", "-o", "both")
    here, elsewhere, cold, state_bytes = map(
        int, subprocess.check_output([tmp_path / "both"]).split()
    )
    assert here == elsewhere > cold == 1
    assert state_bytes <= 256
    assert (tmp_path / "5g down.h").read_bytes().isascii()


def test_it_has_constant_integer_tables_and_no_other_data(controller, tmp_path):
    controller.save(tmp_path / "cell.h")
    shutil.copy(Path(__file__).with_name("driver.c"), tmp_path)
    compile_in(tmp_path, *LANGUAGES["c99"], "-O0", "-c", "driver.c")
    require("nm")
    lines = subprocess.check_output(["nm", "-P", "driver.o"], cwd=tmp_path, text=True).splitlines()
    kinds = {name.lstrip("_"): kind for name, kind, *_ in map(str.split, lines)}
    # Code is t, and constant data r or s. The driver's own choices are the only other data.
    assert {kind for name, kind in kinds.items() if name.startswith("cell_")} <= set("trs")
    assert len([name for name, kind in kinds.items() if kind in "bBdDC"]) == 1
    assert not {"malloc", "calloc"} & kinds.keys()

    code = (tmp_path / "cell.h").read_text().partition("#ifndef")[2]
    assert "float" not in code and "double " not in code
