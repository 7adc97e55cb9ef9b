"""A drive in Rerun. These modules import it, so import them only inside `optional_import`."""
