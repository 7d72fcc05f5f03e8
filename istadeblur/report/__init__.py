"""What a person looks at: the figures and the before-and-after page."""

import logging

# Matplotlib logs about its font cache as it is imported, which would pass for a warning of ours.
logging.getLogger("matplotlib").setLevel(logging.ERROR)
