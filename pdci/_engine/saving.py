"""From a state to what `_persist` writes, and from what it read to a state."""

import dataclasses

from pdci._base.tuning import Tuning
from pdci._engine.calibration import saving as saved_calibration
from pdci._engine.calibration.calibration import Calibration
from pdci._engine.calibration.learning import Learner
from pdci._engine.state import State
from pdci._persist.file import contents
from pdci._persist.file.archive import Reader
from pdci._persist.file.contents import File, Restore
from pdci._persist.saved import Saved


def to_save(state: State) -> Saved:
    calibration = state.calibration
    return Saved(
        state.settings,
        state.structures,
        state.columns,
        state.names,
        is_prepared=state.is_prepared,
        is_learning=calibration.learner is not None,
        user_queries=calibration.user_queries,
        more_members=lambda: saved_calibration.members(calibration, state.unlinked_count),
    )


def state_of(saved: Saved, tuning: Tuning) -> State:
    learner = Learner().starting_from(saved.user_queries) if saved.is_learning else None
    calibration = Calibration(saved.user_queries, learner)
    return State(
        saved.settings,
        tuning,
        saved.structures,
        saved.columns,
        saved.names,
        calibration,
        is_prepared=saved.is_prepared,
    )


def restorer(tuning: Tuning) -> Restore:
    def restored(reader: Reader, saved: Saved) -> State:
        state = state_of(saved, tuning)
        calibration, unlinked_count = saved_calibration.restore(reader, saved, state.calibration)
        return dataclasses.replace(state, calibration=calibration, unlinked_count=unlinked_count)

    return restored


def read(file: File, tuning: Tuning, *, is_mapped: bool = False) -> State:
    state, verify = contents.read(file, restorer(tuning), is_mapped=is_mapped)
    loaded: State = dataclasses.replace(state, verify_mapped=verify)
    return loaded
