"""The default connectome: a lasso that needs only spikes."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.inference.lasso._fit import fit_lasso
else:
    __getattr__ = on_demand(__name__)

__all__ = ["fit_lasso"]
