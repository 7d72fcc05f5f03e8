"""Numbers that are not pictures: PSFs, fields, matrices and histories."""
