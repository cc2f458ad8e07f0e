# shellcheck shell=bash
# Objects that cross threads, growing buffers, libraries loaded late, and forked workers.

PYTHONMALLOC=malloc python3 - <<'END'
import concurrent.futures, hashlib, json, multiprocessing, random, zlib

def make_records(seed):
    rng = random.Random(seed)
    return [{"id": i, "text": "x" * rng.randrange(400), "parts": list(range(rng.randrange(30)))}
            for i in range(8000)]

def digest(records):
    buffer = bytearray()
    for record in json.loads(json.dumps(records)):
        buffer += repr(record).encode()
    return hashlib.sha256(zlib.decompress(zlib.compress(buffer, 1))).hexdigest()

with concurrent.futures.ThreadPoolExecutor(4) as threads:
    batches = list(threads.map(make_records, range(8)))
with multiprocessing.get_context("fork").Pool(2) as workers:
    print(*workers.map_async(digest, batches).get(timeout=200), sep="\n")
END
