"""The stored fields of the newest format. Changing one needs a new version, with a migration."""

import dataclasses

from rieszflow.applications.drawings.kind import PictureKind
from rieszflow.applications.drawings.paper import Paper
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.selection.exchange import Part
from rieszflow.applications.selection.select import SelectState
from rieszflow.applications.tables import (
    columns,
    rules,
    spellings,
    time_spellings,
    typed_cells,
    zones,
)
from rieszflow.applications.tables.description import Description, Entry
from rieszflow.applications.tables.formats.row_text import RowText
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.kind import TableKind
from rieszflow.base.units import Degrees, Units
from rieszflow.runs.storage import schema
from rieszflow.runs.storage.migrations import FORMAT_VERSION
from rieszflow.solvers.equilibrium.mixture import Mixture
from rieszflow.solvers.flow.path_error import Tracers
from rieszflow.solvers.flow.state import FlowState, Milestone
from rieszflow.solvers.flow.step_control import StepControl
from rieszflow.solvers.noise.substeps import Substeps
from rieszflow.solvers.noise.walk import Earlier, Walk
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Pace
from rieszflow.solvers.schemes.carried import Check
from rieszflow.solvers.schemes.equilibrium import Search
from rieszflow.solvers.schemes.explicit import ExplicitState
from rieszflow.solvers.schemes.minimize import MinimizeState
from rieszflow.solvers.schemes.particle import ParticleState
from rieszflow.solvers.schemes.population import Population
from rieszflow.solvers.task import PreviousStep

FIELDS = {
    schema.SetupFile: "config choices run_id identity purpose scales pace backend device "
    "keep_networks",
    Scales: "dim n_particles n_target atoms spread time journey_time energy bounded",
    Pace: "tau t_end growth largest",
    schema.MeasuresFile: "start target",
    schema.StoredStart: "atoms weights noise widths default_particles region folds",
    schema.StoredTarget: "points weights source units parts kind details",
    Units: "shift scale",
    Degrees: "radius latitude_first eastwards_only",
    TableKind: "columns row_numbers rows is_confining whole levels given description",
    Description: "entries coordinates given sheet is_whole",
    Entry: "column kind spelling gap",
    Sheet: "cells source has_header delimiter mark pandas",
    columns.Reals: "name exact",
    columns.Rounded: "name scale origin step",
    columns.Discrete: "name values originals",
    columns.Category: "name levels originals",
    columns.Identifier: "name first prefix",
    spellings.NumberSpelling: "gap prefix suffix decimals mark group",
    spellings.FlagSpelling: "gap no yes",
    time_spellings.DateSpelling: "gap pattern unpadded decimals zone zone_name suffixes",
    time_spellings.DurationSpelling: "gap day_mark hour_digits has_seconds decimals",
    zones.ZonedTimes: "gap zone_name",
    typed_cells.Periods: "gap frequency",
    columns.DateDigits: "name pairs",
    columns.WithFarValues: "name rest far low middle high",
    rules.Order: "low high is_strict",
    rules.Sum: "total terms factors constant slack",
    rules.Lookup: "key fixed keys values",
    PictureKind: "canvas inverted paper has_ink width",
    Paper: "page margin pen",
    RowText: "header cells others delimiter",
    schema.StateFile: "state metrics snapshots stages tracers",
    FlowState: "particles memory step time tau energy first_energy iterations seconds "
    "milestone converged control warm",
    StepControl: "previous next_tau rejected step_errors network_errors residual relative_error",
    PreviousStep: "tau velocity gradient",
    Milestone: "time energy particles",
    Tracers: "rows state offset seconds distance network_fraction has_stopped",
    Population: "log_density points points_log_density points_velocity points_gradient layers",
    Check: "noisy walk distance begins",
    Walk: "substeps earlier change error quiet ending",
    Earlier: "particles time value substeps",
    Substeps: "size count rejected concavity thinnest has_jumps is_lenient delay",
    ExplicitState: "stiffest curvature",
    ParticleState: "stiffest curvature has_left_atoms velocity",
    MinimizeState: "pairs gains descent",
    Search: "points centre widths beta size mixture age earlier correlation has_mixed log_z "
    "log_z_error",
    Mixture: "masses means roots",
    SelectState: "rows parts",
    Part: "rows chosen witness wanted unit",
    GenerativeState: "seed training held fits held_out_mmd2 autoencoder generator cells untrained "
    "trial lowest skews_alone residual scores idle kept_step start first_score kept_score",
}


def test_the_fields_are_those_of_version_12():
    assert FORMAT_VERSION == 12
    for kind, names in FIELDS.items():
        own = getattr(kind, "model_fields", None) or [f.name for f in dataclasses.fields(kind)]
        assert [*own] == names.split(), kind
