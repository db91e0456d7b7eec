from epitk.tables.frame import Frame


def as_summary(t: Frame) -> Frame:
    return t
