#!/usr/bin/env python3
"""Gets one file back from raw shards, as docs/format.md says, with gpg and zstd and without dibs.

usage: read-format-1.py KIT PATH FOLDER... > FILE

PATH is as in a snapshot, such as autoBackup/notes.txt, and the newest snapshot that has it counts. Each FOLDER is
searched for roots and shards. The kit must have no passphrase and no RSA key.
"""
import base64, functools, hashlib, hmac, io, os, pathlib, re, struct, subprocess, sys, tempfile

FACTORS = """
2+2 12; 3+2 129; 4+2 1294; 5+2 12948; 6+2 12948d; 7+2 12948d3; 8+2 12948d36; 9+2 12948d36c; 10+2 12948d36c5;
2+3 81 12; 3+3 1c9 921; 4+3 1c96 1429; 5+3 2b1c9 1429c; 6+3 146f89 db4192; 7+3 81b96d3 8bd1429;
8+3 251c96d4 bd1429c6; 9+3 3251c96d4 8bd1429c6;
2+4 13 19 41; 3+4 1c4 192 169; 4+4 18cd 1c29 291c; 5+4 8cd31 b4192 2c169; 6+4 146f89 db4192 52c169;
7+4 8651c4d db41926 52c1694; 8+4 28cd31e5 db41926c 52c1694d;
2+5 1c 41 12 18; 3+5 159 21d 591 1d2; 4+5 18cd 1c29 291c dc81; 5+5 2b1cd 921d5 d7241 31d24;
6+5 2b1cd6 921d54 1f8349 31d24c; 7+5 2b1cd64 921d54c 81cb64d 31d24c5;
2+6 92 16 81 18 19; 3+6 1c9 921 81c c41 18d; 4+6 94a1 b419 1693 3f41 1928; 5+6 2b1cd 921d5 d7241 31d24 18d52;
6+6 2b1cd6 921d54 1f8349 31d24c 18d52e
"""
ROWS = {code: rows for code, *rows in map(str.split, FACTORS.split(";"))}
CROCKFORD, BASE32 = "0123456789ABCDEFGHJKMNPQRSTVWXYZ", "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"


class Damaged(Exception):
    pass


def need(condition, problem):
    if not condition:
        raise Damaged(problem)


def tag(name):
    return b"dibs/1/" + name.encode() + b"\0"


def sha256(data):
    return hashlib.sha256(data).digest()


def run(command, data):
    done = subprocess.run(command, input=data, capture_output=True)
    need(done.returncode == 0, f"{command[0]} failed: {done.stderr.decode(errors='replace')}")
    return done


def cbor(stream):
    first = stream.read(1)
    need(first, "a record is cut short")
    major, n = divmod(first[0], 32)
    extra = stream.read(1 << n - 24) if 24 <= n <= 27 else b""
    if major == 7:
        return struct.unpack(">" + "efd"[n - 25], extra)[0] if 25 <= n <= 27 else {20: False, 21: True}.get(n)
    n = int.from_bytes(extra, "big") if extra else n
    if major < 2:
        return -1 - n if major else n
    if major < 4:
        return stream.read(n) if major == 2 else stream.read(n).decode(errors="replace")
    return [cbor(stream) for _ in range(n)] if major == 4 else {cbor(stream): cbor(stream) for _ in range(n)}


def record(data):
    fields = cbor(io.BytesIO(data))
    need(isinstance(fields, dict) and fields.get("v") == 1, "a record is not of format 1")
    return fields


def key_of_kit(text):
    lines = text.split("----- BEGIN DIBS KIT -----")[1].split("----- END DIBS KIT -----")[0].strip().splitlines()
    data = b""
    for number, line in enumerate(lines, 1):
        letters = "".join(line.split())
        digest = sha256(tag("kit-line") + f"{number}:{letters[2:-3]}:{int(number == len(lines))}".encode())
        checksum = base64.b32encode(digest).decode().translate(str.maketrans(BASE32, CROCKFORD))[:3]
        need(letters[-3:] == checksum, f"line {number} of the kit has a mistake")
        letters = letters[2:-3].translate(str.maketrans(CROCKFORD, BASE32))
        data += base64.b32decode(letters + "=" * (-len(letters) % 8))
    need(sha256(tag("kit") + data[:-4])[:4] == data[-4:], "the kit is damaged")
    need(not record(data[:-4])["locked"], "the kit has a passphrase")
    return record(record(data[:-4])["body"])["key"]


def merkle_root(body):
    level = [sha256(b"\0" + body[at : at + 8192]) for at in range(0, len(body), 8192)]
    while len(level) > 1:
        pairs = [level[at : at + 2] for at in range(0, len(level), 2)]
        level = [sha256(b"\1" + b"".join(pair)) if pair[1:] else pair[0] for pair in pairs]
    return level[0] if level else None


def join_bodies(k, m, bodies):
    """The data bodies, joined, from any k of {index: body}."""
    if k == 1:
        return next(iter(bodies.values()))
    w, polynomial = (2, 0b111) if (k, m) in [(2, 1), (2, 2), (3, 1)] else (4, 0b10011)
    rows = ["0" * c + "1" + "0" * (k - 1 - c) for c in range(k)] + ["1" * k] + ROWS.get(f"{k}+{m}", [])
    size = len(next(iter(bodies.values())))
    length = size // w
    while length % 2 == 0 and (1 + k * w) * length > 1048576:
        length //= 2
    # Slice b of every run of a body gives one equation: the data slices in it, as bits, and their XOR.
    equations = []
    for index, body in bodies.items():
        terms = [0] * w
        for c, digit in enumerate(rows[index]):
            factor = int(digit, 16)
            for a in range(w):
                terms = [bits | (factor >> b & 1) << c * w + a for b, bits in enumerate(terms)]
                factor = factor << 1 ^ (polynomial if factor >> w - 1 else 0)
        for b, bits in enumerate(terms):
            slices = b"".join(body[at : at + length] for at in range(b * length, size, w * length))
            equations.append((bits, int.from_bytes(slices, "big")))
    for n in range(k * w):
        bits, value = pivot = equations.pop(next(at for at in range(n, len(equations)) if equations[at][0] >> n & 1))
        equations = [(b ^ bits, v ^ value) if b >> n & 1 else (b, v) for b, v in equations]
        equations.insert(n, pivot)
    solved = [value.to_bytes(size // w, "big") for _, value in equations[: k * w]]
    runs = range(0, size // w, length)
    return b"".join(solved[c * w + a][at : at + length] for c in range(k) for at in runs for a in range(w))


class Backup:
    def __init__(self, gpg, folders):
        self.gpg = gpg
        files = [path for folder in folders for path in pathlib.Path(folder).rglob("*") if path.is_file()]
        copies = {path.read_bytes() for path in files if path.parent.name == "roots"}
        roots = [root for root in map(self.open_root, copies) if root]
        need(roots, "there is no root that opens with this kit")
        root = max(roots, key=lambda root: (root["headSeq"], root["seq"]))
        uses = ["data", "listing", "shard"]
        self.keys = {use: hmac.digest(root["node"]["secret"], tag("key/" + use), "sha256") for use in uses}
        self.layouts, self.packs_of, self.snapshots = {}, {}, []
        for path in files:
            if re.fullmatch(r"[0-9a-f]{32}\.\d+(~\d+)?", path.name):
                self.note_shard(path)
        for pack in root["head"]["catalog"]:
            for each in map(record, self.chunks_of(bytes.fromhex(pack)).values()):
                if each["type"] == "snapshot":
                    self.snapshots.append(each)
                for at in range(0, len(each["chunks"]) if each["type"] == "pack" else 0, 36):
                    self.packs_of.setdefault(each["chunks"][at : at + 32], []).append(each["id"])

    def unseal(self, sealed):
        done = run(self.gpg + ["--status-fd", "2", "--decrypt"], sealed)
        need(re.search(rb"^\[GNUPG:\] VALIDSIG ", done.stderr, re.M), "a message is not signed by the owner")
        return done.stdout

    def open_root(self, data):
        try:
            plain = self.unseal(record(data)["sealed"])
        except (Damaged, KeyError):
            return None
        return record(plain)

    def note_shard(self, path):
        with path.open("rb") as file:
            magic, header = file.read(4), file.read(int.from_bytes(file.read(2), "big"))
            if magic == b"DIBS" and file.read(32) == hmac.digest(self.keys["shard"], header, "sha256"):
                self.layouts.setdefault(record(header)["pack"], {}).setdefault(header, []).append(path)

    def sealed(self, pack):
        for header, paths in self.layouts.get(pack, {}).items():
            layout, bodies = record(header), {}
            for path in paths:
                rest = path.read_bytes()[6 + len(header) + 32 :]
                if rest and layout["roots"][rest[0] : rest[0] + 1] == [merkle_root(rest[1:])]:
                    bodies[rest[0]] = rest[1:]
            if len(bodies) >= layout["k"]:
                sealed = join_bodies(layout["k"], layout["m"], bodies)[: layout["length"]]
                need(sha256(sealed) == pack, f"the shards of pack {pack.hex()} do not rebuild it")
                return sealed
        raise Damaged(f"pack {pack.hex()} has too few good shards")

    @functools.lru_cache(maxsize=4)
    def chunks_of(self, pack):
        plain = self.unseal(self.sealed(pack))
        magic, version, kind, frames, table = struct.unpack_from(">4sBBII", plain)
        need((magic, version) == (b"DIBP", 1), "a pack is not of format 1")
        raw = io.BytesIO(run(["zstd", "--decompress", "--stdout"], plain[14 : 14 + frames]).stdout)
        rows = struct.iter_unpack(">32sI", record(plain[14 + frames : 14 + frames + table])["chunks"])
        chunks = {id: raw.read(length) for id, length in rows}
        key = self.keys["listing" if kind else "data"]
        need(all(hmac.digest(key, chunk, "sha256") == id for id, chunk in chunks.items()), "a chunk is damaged")
        return chunks

    def chunk(self, id):
        problem = Damaged(f"no pack has the chunk {id.hex()}")
        for pack in self.packs_of.get(id, []):
            try:
                return self.chunks_of(pack)[id]
            except Damaged as error:
                problem = error
        raise problem

    def listing_chunk(self, chunk, kind):
        need(chunk[0] == kind, "a listing is not of format 1")
        return chunk[1:]

    def pieces(self, depth, refs):
        for id, length in struct.iter_unpack(">32sQ", refs):
            if depth > 0:
                yield from self.pieces(depth - 1, self.listing_chunk(self.chunk(id), 2))
            elif any(id):
                yield self.chunk(id)
            else:
                yield from (bytes(min(length - at, 1 << 20)) for at in range(0, length, 1 << 20))

    def entry(self, folder, wanted):
        """The type and the content of one name in a folder."""
        for chunk in self.pieces(*folder):
            entries, at = self.listing_chunk(chunk, 1), 0
            while at < len(entries):
                length, kind, depth, refs, name, user, group = struct.unpack_from(">IB50xBBHBB", entries, at)
                refs_at = at + 61 + name + user + group
                if entries[at + 61 : at + 61 + name] == wanted:
                    return kind, (depth, entries[refs_at : refs_at + 40 * refs])
                at += length
        return None, None

    def file(self, path):
        for snapshot in sorted(self.snapshots, key=lambda snapshot: -snapshot["seq"]):
            kind, content = 1, (snapshot["root"]["depth"], snapshot["root"]["refs"])
            for name in filter(None, path.split(b"/")):
                kind, content = self.entry(content, name) if kind == 1 else (None, None)
            if kind == 0:
                return self.pieces(*content)
        raise Damaged("no snapshot has that file")


def main(kit, path, *folders):
    with tempfile.TemporaryDirectory() as home:
        gpg = ["gpg", "--homedir", home, "--batch", "--ignore-time-conflict", "--trust-model", "always"]
        try:
            run(gpg + ["--import"], key_of_kit(pathlib.Path(kit).read_text()))
            sys.stdout.buffer.writelines(Backup(gpg, folders).file(os.fsencode(path)))
        except Damaged as problem:
            sys.exit(f"Cannot read it: {problem}.")
        finally:
            subprocess.run(["gpgconf", "--homedir", home, "--kill", "all"])


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 3 else sys.exit(__doc__)
