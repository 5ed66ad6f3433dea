def touch(address: int, pages: int, page_bytes: int) -> None:
    """Write to each page of some memory, so that the system gets it ready. Its content stays, even if other threads write there.

    Built by Microsoft's compiler, it does nothing.
    """
