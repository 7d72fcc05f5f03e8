"""From measurements to a plan. Nothing here sees a pixel."""
