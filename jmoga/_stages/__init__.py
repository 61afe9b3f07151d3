"""Each optional feature of a run, behind the hooks of `Stage`."""

from jmoga._stages.archive import Archive
from jmoga._stages.convergence import Convergence
from jmoga._stages.equalities import DerivedEqualities, ModelledEqualities
from jmoga._stages.goals import Goals
from jmoga._stages.gradient_steps import GradientSteps
from jmoga._stages.history import History
from jmoga._stages.many_constraints import ManyConstraints
from jmoga._stages.noise import Noise
from jmoga._stages.relaxation import Relaxation
from jmoga._stages.stall import Stall
from jmoga._stages.starts import Starts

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
