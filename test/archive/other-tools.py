"""Makes and describes archives with Python's own modules: `fill NAME`, `pack ARCHIVE` or `describe ARCHIVE`."""
import hashlib, json, os, struct, sys, tarfile, time, zipfile

ACL = 'user::rw-\nuser:bin:r--\ngroup::r--\nmask::r--\nother::r--\n'
# What says where and how a file's bytes are stored, and so may change with them.
LAYOUT = ('path', 'linkpath', 'size', 'mtime', 'hdrcharset', 'GNU.sparse.')
# For each extra field that holds the time of modification: where, and in how many bytes.
TIMES = {0x5455: (1, 4), 0x000A: (8, 8)}
ZIP64 = 1


def fill(long_name):
    os.makedirs(os.path.dirname(long_name))
    for name in ['a', 'setuid', 'café', long_name, 'sparse', 'target', 'z']:
        with open(name, 'w') as file:
            file.seek(200_000 if name == 'sparse' else 0)
            file.write(f'text of {len(name)}\n' * 20)
        try:
            os.setxattr(name, 'user.note', b'\xff\x00' + name[:9].encode())
        except OSError:
            pass  # The pax records of `pack` need no help from the disk.
        os.utime(name, (1_500_000_000, 1_600_000_001.25))
    os.chmod('setuid', 0o6755)
    os.link('target', 'link1')
    os.link('target', 'link2')
    os.symlink('a', 'symlink')


def pack(archive):
    names = sorted(os.path.join(top, name)[2:] for top, _, files in os.walk('.') for name in files)
    (pack_zip if archive.endswith('zip') else pack_tar)(archive, names)


def pack_tar(archive, names):
    """With a global header, ACLs, and names in Latin-1."""
    def adorn(info):
        info.name = info.name.encode('latin1').decode('utf8', 'surrogateescape')
        if info.isfile():
            info.pax_headers = {'SCHILY.acl.access': ACL, 'SCHILY.xattr.user.k': 'v', 'atime': '12.5'}
        return info

    with tarfile.open(archive, 'w', format=tarfile.PAX_FORMAT, pax_headers={'comment': 'c', 'uname': 'all'}) as tar:
        for name in names:
            tar.add(name, filter=adorn)


class DosInfo(zipfile.ZipInfo):
    def _encodeFilenameFlags(self):
        return self.filename.replace('/', '\\').encode('cp437'), self.flag_bits


def pack_zip(archive, names):
    """As on DOS, with a field of no known kind, and a directory that is not in the order of the entries."""
    with zipfile.ZipFile(archive, 'w') as out:
        for name in names:
            info = DosInfo(name, (2001, 2, 3, 4, 5, 6))
            info.create_system, info.external_attr, info.internal_attr = 0, 0x22, 1
            info.comment, info.extra = b'remark', struct.pack('<HH3s', 0xBEEF, 3, b'abc')
            with open(name, 'rb') as file:
                out.writestr(info, file.read(), zipfile.ZIP_DEFLATED)
        out.filelist.reverse()


def digest(file):
    return hashlib.sha256(file.read()).hexdigest()


def describe_tar(archive):
    """A hard link is described as the file that unpacking makes of it."""
    entries, latest = [], {}
    with tarfile.open(archive) as tar:
        for info in tar:
            pax = {key: value for key, value in info.pax_headers.items() if not key.startswith(LAYOUT)}
            target = latest[info.linkname] if info.islnk() else {'pax': {}}
            name = os.fsencode(info.name)
            entry = {
                'path': name.decode('latin1' if b'\xe9' in name else 'utf8').removeprefix('./'),
                'name': name.hex(),
                'owner': [info.uid, info.gid, info.uname, info.gname],
                'mode': info.mode & 0o7777,
                'time': info.mtime,
                'pax': {**target['pax'], **pax},
                'content': digest(tar.extractfile(info)) if info.isfile() else target.get('content', info.linkname),
            }
            latest[info.name] = entry
            entries.append(entry)
        return {'global': tar.pax_headers, 'entries': entries}


def fields_of(extra):
    """The fields but for the time of modification, and that time."""
    fields, times = [], set()
    while len(extra) >= 4:
        kind, size = struct.unpack('<HH', extra[:4])
        data, extra = extra[4:4 + size], extra[4 + size:]
        if kind in TIMES:
            at, width = TIMES[kind]
            value = int.from_bytes(data[at:at + width], 'little')
            times.add(value if width == 4 else value / 1e7 - 11_644_473_600)
            data = data[:at] + data[at + width:]
        if kind != ZIP64 and (kind, data) != (0x5455, b'\x01'):
            fields.append([kind, data.hex()])
    return fields, times


def describe_zip(archive):
    entries = []
    with zipfile.ZipFile(archive) as zip, open(archive, 'rb') as raw:
        for info in zip.infolist():
            raw.seek(info.header_offset + 26)
            name_length, extra_length = struct.unpack('<HH', raw.read(4))
            name = raw.read(name_length)
            (local, local_times), (central, times) = fields_of(raw.read(extra_length)), fields_of(info.extra)
            (modified,) = (times | local_times) or [time.mktime(info.date_time + (0, 0, -1))]
            entries.append({
                'path': name.decode('cp437' if b'\x82' in name else 'utf8').replace('\\', '/'),
                'name': f'{name.hex()} {info.flag_bits & 0x800}',
                'host': [info.create_system, info.create_version],
                'attributes': [info.external_attr, info.internal_attr],
                'time': modified,
                'comment': info.comment.hex(),
                'fields': [local, central],
                'content': digest(zip.open(info)),
            })
        return {'comment': zip.comment.hex(), 'entries': entries}


def describe(archive):
    json.dump((describe_zip if archive.endswith('zip') else describe_tar)(archive), sys.stdout)


{'fill': fill, 'pack': pack, 'describe': describe}[sys.argv[1]](sys.argv[2])
