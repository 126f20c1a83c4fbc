"""The process that hosts one contestant. It answers pickled calls from the suite on stdin and stdout."""

import os
import pickle
import pkgutil
import sys
import traceback


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the replies
    host = None
    while sys.stdin.buffer.peek(1):
        name, arguments, options = pickle.load(sys.stdin.buffer)
        try:
            if host is None:
                host, answer = pkgutil.resolve_name(name)(*arguments, **options), None
            else:
                answer = getattr(host, name)(*arguments, **options)
            reply = (True, answer)
        except Exception:
            reply = (False, traceback.format_exc())
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    serve()
