"""The second stage of the game: what is sold, by which plant and at what price, once the sites are chosen."""

# Clearing markets makes and frees many arrays of a few megabytes. The GNU C library gives such memory back to
# the system each time, which can take a third of the time, until it has once freed a larger block. So this
# frees one, of about the largest size that counts. It touches no memory.
bytes(31 << 20)
