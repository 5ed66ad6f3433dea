cdef extern from *:
    """
    #ifdef __GNUC__
    #define write_unchanged(byte) __atomic_fetch_or((volatile char *)(byte), 0, __ATOMIC_RELAXED)
    #else
    #define write_unchanged(byte) ((void)0)
    #endif
    """
    void write_unchanged(char *byte) noexcept nogil


def touch(size_t address, size_t pages, size_t page_bytes):
    cdef size_t page
    with nogil:
        for page in range(pages):
            write_unchanged(<char *>(address + page * page_bytes))
