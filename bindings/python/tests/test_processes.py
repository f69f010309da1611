"""Forks, signals and exits, each in a process of its own."""

import pytest

# Calls a function, presses Ctrl-C once it has run for a moment, and says what came of it. The timer
# is Python code, so it also shows that the call has released the GIL.
INTERRUPT = """
        def interrupt(call):
            signal.signal(signal.SIGINT, signal.default_int_handler)
            threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
            start = time.monotonic()
            try:
                call()
            except KeyboardInterrupt:
                print("interrupted" if time.monotonic() - start < 5 else "late")
"""


def test_a_child_cannot_use_or_harm_its_parents_store(script):
    printed = script("""
        with xudanu.Store("wiki") as store:
            with store.transaction() as tx:
                tx.put("work", "some text")
                snapshot = tx.snapshot()
                hits = snapshot.find("text")
                if os.fork() == 0:
                    for call in [
                        store.snapshot, store.compact, lambda: tx.put("child", ""),
                        lambda: snapshot.text("work"), lambda: next(hits),
                    ]:
                        try:
                            call()
                        except xudanu.ForkedError:
                            print("forked", store.closed)
                    sys.exit()
                print(os.wait()[1])
                try:
                    xudanu.Store("wiki")
                except xudanu.LockedError:
                    print("locked")
            print([work.name for work in store.snapshot().works()])
        print(xudanu.check("wiki").sound)
    """)
    assert printed == ["forked True"] * 5 + ["0", "locked", "['work']", "True"]


def test_children_open_stores_while_the_parents_threads_write(script):
    printed = script("""
        def write(store):
            with store.transaction() as tx:
                tx.put("work", "some text")
        def keep_writing():
            while not done:
                write(store)
        def in_threads(count, target):
            threads = [threading.Thread(target=target) for _ in range(count)]
            for thread in threads:
                thread.start()
            return threads
        store = xudanu.Store("wiki")
        write(store)
        done = False
        in_threads(6, keep_writing)
        for number in range(15):
            if os.fork() == 0:
                signal.alarm(30)
                with xudanu.Store(str(number)) as own:
                    for thread in in_threads(8, lambda: write(own)):
                        thread.join()
                with xudanu.Store("wiki", read_only=True) as parents:
                    os._exit(len(list(parents.snapshot().find("text"))) - 1)
            print(os.wait()[1], flush=True)
        done = True
    """)
    assert printed == ["0"] * 15


def test_a_child_that_was_forked_within_a_long_call_opens_no_store(script):
    printed = script("""
        store = xudanu.Store("wiki")
        with store.transaction() as tx:
            tx.put("work", "text")
        with store.transaction():
            threading.Thread(target=store.revert, args=[1]).start()
            time.sleep(0.5)
            if os.fork() == 0:
                try:
                    xudanu.Store("own")
                except xudanu.ForkedError as error:
                    print("spawn" in str(error))
                sys.exit()
            print(os.wait()[1])
    """)
    assert printed == ["True", "0"]


def test_exit_with_everything_open_keeps_the_commits(script):
    script("""
        store = xudanu.Store("wiki")
        with store.transaction(durable=False) as tx:
            tx.put("kept", "text")
        tx = store.transaction().__enter__()
        tx.put("open", "text")
        threading.Thread(target=store.transaction().__enter__, daemon=True).start()
        time.sleep(0.1)
    """)
    listing = 'print([work.name for work in xudanu.Store("wiki").snapshot().works()])'
    assert script(listing) == ["['kept']"]


@pytest.mark.parametrize("call", ["store.transaction().__enter__", "store.compact"])
def test_ctrl_c_ends_a_wait_for_another_thread(script, call):
    printed = script(f"""{INTERRUPT}
        store = xudanu.Store("wiki")
        other = store.transaction()
        thread = threading.Thread(target=other.__enter__)
        thread.start()
        thread.join()
        interrupt({call})
        other.__exit__(None, None, None)
        with store.transaction() as tx:
            print(tx.put("work", "text"))
        store.close()
    """)
    assert printed == ["interrupted", "0"]


def test_ctrl_c_stops_an_import_that_has_no_end(script):
    printed = script(f"""{INTERRUPT}
        def feed():
            try:
                with open("pipe", "wb", buffering=0) as pipe:
                    pipe.write(b"<mediawiki>")
                    while True:
                        pipe.write(b"<other/>" * 100)
            except BrokenPipeError:
                pass
        os.mkfifo("pipe")
        feeder = threading.Thread(target=feed)
        feeder.start()
        with xudanu.Store("wiki") as store:
            interrupt(lambda: store.import_from("pipe"))
            feeder.join()
            print(store.check().sound)
    """)
    assert printed == ["interrupted", "True"]


def test_ctrl_c_in_a_long_search_and_a_long_save(script):
    printed = script(f"""{INTERRUPT}
        import random
        text = "é" + "".join(random.Random(1).choices("ab", k=4_000_000))
        store = xudanu.Store("wiki")
        with store.transaction() as tx:
            tx.put("work", text)
        interrupt(lambda: list(store.snapshot().find("[ab]*a[ab]{{400}}[^ab]", regex=True)))
        print(store.snapshot().text("work") == text)

        large = random.Random(2).randbytes(40_000_000).hex(" ", 4)
        try:
            with store.transaction() as tx:
                interrupt(lambda: tx.put("large", large))
        except xudanu.TransactionError:
            print("discarded", flush=True)
        os._exit(0)
    """)
    assert printed == ["interrupted", "True", "interrupted", "discarded"]
