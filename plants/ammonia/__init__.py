"""A four-bed ammonia synthesis column with cold quenches and a feed-effluent exchanger."""

from plants.ammonia.plant import Ammonia

__all__ = ["Ammonia"]
