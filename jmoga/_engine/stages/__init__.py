"""Each optional feature of a run, behind the hooks of `Stage`."""

from jmoga._engine.stages.archive import Archive
from jmoga._engine.stages.convergence import Convergence
from jmoga._engine.stages.equalities import DerivedEqualities, ModelledEqualities
from jmoga._engine.stages.goals import Goals
from jmoga._engine.stages.gradient_steps import GradientSteps
from jmoga._engine.stages.history import History
from jmoga._engine.stages.many_constraints import ManyConstraints
from jmoga._engine.stages.noise import Noise
from jmoga._engine.stages.relaxation import Relaxation
from jmoga._engine.stages.stall import Stall
from jmoga._engine.stages.starts import Starts

# In the order in which they change candidates and see outputs.
STAGES = (
    Noise(),
    Goals(),
    Relaxation(),
    ManyConstraints(),
    ModelledEqualities(),
    DerivedEqualities(),
    GradientSteps(),
    Stall(),
    Archive(),
    Starts(),
    Convergence(),
    History(),
)
