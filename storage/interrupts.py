"""Make sure that Ctrl-C stops a long job, even if a library swallows it, as pyarrow does while it imports pandas."""

import signal

_received: list[int] = []


def remember_interrupts() -> None:
    """Record each Ctrl-C on the command line. Job schedulers send SIGTERM, which should clean up alike."""

    def stop(number: int, frame: object) -> None:
        _received.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)


def stop_if_interrupted() -> None:
    if _received:
        raise KeyboardInterrupt
