"""The ways to restore a tile. `settings.METHODS` names them."""
