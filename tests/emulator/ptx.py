"""Reads PTX into the emulator's instructions. Those that do several things become several."""

import ctypes
import re
import struct

from .machine import DeviceError, Instruction, library
from .ordering import ranks

PLAIN, BRANCH, CALL, RETURN, EXIT, BARRIER, MEETING = range(7)
SPECIALS = ["%tid.x", "%ntid.x", "%ctaid.x", "%ctaid.y", "%dynamic_smem_size", "shared base", "local base"]
_FUNCTION = re.compile(
    r"\.(entry|func)\s+(?:\((?P<result>[^)]*)\))?\s*(?P<name>[\w$]+)\s*\((?P<parameters>[^)]*)\)([^{;]*)\{"
)
_STATEMENT = re.compile(
    r"[\s{}]*(?:(?P<label>[\w$]+):|(?:@(?P<guard>\S+)\s+)?(?P<name>[\w.:]+)(?P<operands>[^;]*);)"
)
_TABLE = re.compile(
    r"\.(?:global|const)\s+\.align \d+ \.[bsuf](\d+) ([\w$]+)(?:\[(\d+)\])?(?: = \{?([^};]*)\}?)?;"
)


def _names(declarations):
    return re.findall(r"([\w$]+)(?:\[\d+\])?\s*(?:,|$)", (declarations or "").strip())


def _number(text):
    if text[:2] in ("0f", "0F", "0d", "0D"):
        return int(text[2:], 16)
    return int(text.rstrip("U"), 0) % 2**64 if re.match(r"-?\d", text) else None


class Kernel:
    """One entry point, and the functions that it calls, which must not recurse."""

    def __init__(self, source):
        self._source = source = re.sub(r"//.*", "", source)
        functions = sorted(_FUNCTION.finditer(source), key=lambda found: found[1] != "entry")
        self._functions = {found["name"]: found for found in functions}
        self.name, self._arguments = functions[0]["name"], _names(functions[0]["parameters"])
        if set(re.findall(r"\.param\s+\.(\w+)", functions[0]["parameters"])) - {"u64", "s64", "b64"}:
            raise DeviceError("only 64-bit arguments are emulated")
        self.argument_count, limit = len(self._arguments), re.search(r"\.maxntid (\d+)", functions[0][5])
        self.most_threads, self.local_bytes, self.tables = int(limit[1]) if limit else 1024, 0, []
        self._symbols = dict.fromkeys(re.findall(r"\.extern \.shared[^;]*?([\w$]+)\[\]", source), 0)
        for bits, name, count, values in _TABLE.findall(source):
            size, numbers = int(bits) // 8, [_number(each.strip()) for each in values.split(",") if each]
            if None not in numbers:  # one that holds addresses is not emulated, and so is out of bounds
                content = b"".join(struct.pack("<Q", each)[:size] for each in numbers)
                self._add_table(name, content.ljust(size * int(count or 1), b"\0"))
        self.lines, self._opening = source.count("\n") + 2, set()
        self._listing, self._labels, self._locals = [], {}, {}
        for found in functions:
            self._read(found)
        self._assemble()

    def _add_table(self, name, content):
        self.tables.append(ctypes.create_string_buffer(content, len(content)))
        if len(content) <= 16:  # ctypes keeps a small buffer inside its object, where it may not be aligned
            ctypes.resize(self.tables[-1], 32)
        self._symbols[name] = ctypes.addressof(self.tables[-1])

    def _read(self, function):
        self._scope, position = function["name"], function.end()
        self._labels[self._scope], end = len(self._listing), self._source.index("\n}", position)
        while (later := self._source.find("\n}", end + 1)) > 0 and not _FUNCTION.search(
            self._source, end, later
        ):
            end = later  # inline assembly may close a brace at the start of a line
        self._line = self._source.count("\n", 0, position) + 1
        while found := _STATEMENT.match(self._source, position, end):
            self._line += found[0].count("\n")
            position, self._guard = found.end(), found["guard"]
            if found["label"]:
                self._labels[self._scope, found["label"]] = len(self._listing)
            elif found["name"] == ".local":
                name, size = re.search(r"([\w$]+)\[(\d+)\]", found["operands"]).groups()
                self._locals[name] = self.local_bytes
                self.local_bytes += -(-int(size) // 16) * 16
            elif found["name"] == ".branchtargets":
                self._targets = re.findall(r"[\w$]+", found["operands"])
            elif found["name"] not in (".reg", ".param", ".pragma"):
                operands = re.findall(r"\s*(\{[^}]*\}|\([^)]*\)|[^,\s][^,]*)", found["operands"])
                self._opening.add(len(self._listing))
                self._translate(found["name"], [each.strip() for each in operands])
        if rest := self._source[position:end].strip(" \t\n{}"):
            raise DeviceError(f"PTX line {self._line}: an unknown instruction: {rest[:80]}")

    def _operand(self, text):
        """A constant as an int, and anything else as a key."""
        if not isinstance(text, str) or text in SPECIALS:
            return text
        if (number := _number(text)) is not None:
            return number
        if "." in text or text in ("%laneid", "%warpid", "%clock", "%clock64") or text[0] == "!":
            raise DeviceError(f"PTX line {self._line}: an unknown operand: {text}")
        return self._symbols.get(text, (self._scope, text))

    def _emit(self, name, *operands, flow=PLAIN, offset=0, alignment=1):
        handler = name and library().handler_of(name.encode())
        if name and not handler:
            raise DeviceError(f"PTX line {self._line}: an unknown instruction: {name}")
        guard = self._guard and self._operand(self._guard.lstrip("!"))
        fields = handler, offset, flow, self._line, guard, str(self._guard)[0] == "!", alignment
        self._listing.append((*fields, [self._operand(each) for each in operands]))

    def _translate(self, name, operands):
        name = re.sub(r"\.b(\d+)", r".u\1", name).replace(".uni", "")
        kind, *modifiers = name.split(".")
        if kind in ("bra", "ret", "exit", "call") or name in ("bar.sync", "barrier.sync"):
            self._control(kind, operands)
        elif kind == "brx":
            self._jump_table(operands[0])
        elif kind in ("ld", "st"):
            self._access(kind, modifiers, *(operands if kind == "ld" else operands[::-1]))
        elif kind == "mov":
            self._move(modifiers[0], *operands)
        elif kind == "cvta":  # only shared memory has addresses of its own
            base = "shared base" if "shared" in modifiers else 0
            self._emit("sub.u64" if "to" in modifiers else "add.u64", *operands, base)
        elif re.fullmatch(r"cvt(\.[su]\d+){2}", name):
            self._emit(f"mov.{modifiers[1]}", *operands)
            self._emit(f"mov.{modifiers[0]}", operands[0], operands[0])
        elif re.fullmatch(r"(add|sub|mad)(c\S*|\S*\.cc)\.[su]32", name):
            self._carry(kind, modifiers, *operands)
        elif kind == "shfl":
            result, _, flag = operands[0].partition("|")
            self._emit(name, result, *operands[1:4], flag or "_", operands[4], flow=MEETING)
        elif kind == "vote":
            self._emit(name, *operands[:2], 0, 0, 0, operands[2], flow=MEETING)
        elif "|" in "".join(operands):
            raise DeviceError(f"PTX line {self._line}: an unknown instruction: {name} with two results")
        else:
            self._emit(name, *operands)

    def _control(self, kind, operands):
        if kind == "bra":
            self._emit(None, flow=BRANCH, offset=(self._scope, operands[0]))
        elif kind == "call":
            self._call(*([] if operands[0][0] == "(" else ["()"]), *operands)
        elif kind == "ret" and self._scope != self.name:
            self._emit(None, "caller", flow=RETURN)
        elif kind in ("ret", "exit"):
            self._emit(None, flow=EXIT)
        elif operands == ["0"]:
            self._emit(None, flow=BARRIER)
        else:
            raise DeviceError(f"PTX line {self._line}: an unknown instruction: a barrier {operands}")

    def _jump_table(self, index):
        """Its targets stand just before it."""
        for position, label in enumerate(self._targets):
            self._guard = None
            self._emit("setp.eq.u32", "taken", index, position)
            self._guard = "taken"
            self._emit(None, flow=BRANCH, offset=(self._scope, label))
        self._guard = None
        self._emit("trap")

    def _call(self, result, name, arguments="()"):
        """A parameter is a slot for each offset at which it is read or written."""
        if name not in self._functions:
            raise DeviceError(f"PTX line {self._line}: an unknown instruction: a call of {name}")
        callee, offsets = self._functions[name], range(0, 32, 4)
        for ours, theirs in zip(_names(arguments[1:-1]), _names(callee["parameters"]), strict=True):
            for offset in offsets:
                self._emit("mov.u64", (name, f"{theirs}+{offset}"), f"{ours}+{offset}")
        self._emit(None, (name, "caller"), flow=CALL, offset=name)
        for ours, theirs in zip(_names(result[1:-1]), _names(callee["result"]), strict=True):
            for offset in offsets:
                self._emit("mov.u64", f"{ours}+{offset}", (name, f"{theirs}+{offset}"))

    def _access(self, kind, modifiers, registers, address):
        base, _, offset = address.strip("[]").partition("+")
        registers, size = (
            [each.strip() for each in registers.strip("{}").split(",")],
            int(modifiers[-1][1:]) // 8,
        )
        name = ".".join([kind, *(each for each in modifiers if each not in ("nc", "v2", "v4"))]).replace(
            "const", "global"
        )
        for k, register in enumerate(registers):
            at = int(offset or 0) + k * size
            if "param" in modifiers:
                word = f"{base}+{at}"
                if base in self._arguments and at:  # the upper half of an argument
                    self._emit("shr.u64", word, f"{base}+0", 8 * at)
                self._emit(f"mov.{modifiers[-1]}", *((register, word) if kind == "ld" else (word, register)))
            else:
                where = "local base" if base in self._locals else base
                alignment = size * (len(registers) if k == 0 else 1)
                self._emit(name, register, where, offset=at + self._locals.get(base, 0), alignment=alignment)

    def _move(self, kind, result, source):
        if source in self._locals:
            self._emit("add.u64", result, "local base", self._locals[source])
        elif "{" in source:
            low, high = source.strip("{}").split(",")
            self._emit(f"pack.{kind}", result, low.strip(), high.strip())
        elif "{" in result:
            (low, high), half = result.strip("{}").split(","), int(kind[1:]) // 2
            self._emit(f"mov.u{half}", low.strip(), source)
            self._emit(f"shr.{kind}", high.strip(), source, half)
        else:
            self._emit(f"mov.{kind}", result, source)

    def _carry(self, kind, modifiers, result, *operands):
        if kind.startswith("mad"):
            self._emit(f"mul.{modifiers[0]}.{modifiers[-1]}", "product", *operands[:2])
            operands = "product", operands[2]
        name = "carrying.sub" if kind.startswith("sub") else "carrying.add"
        self._emit(name, "sum", *operands, "carry" if len(kind) == 4 else 0)
        self._emit("mov.u32", result, "sum")
        if "cc" in modifiers:
            self._emit("shr.u64", "carry", "sum", 32)

    def _successors(self, position):
        _, target, flow, _, guard, *_ = self._listing[position]
        goes_on = guard is not None or flow not in (BRANCH, RETURN, EXIT)
        return ([self._labels[target]] if flow == BRANCH else []) + [position + 1] * goes_on

    def _assemble(self):
        rank = ranks(list(map(self._successors, range(len(self._listing)))))
        used = [
            each
            for *_, guard, _, _, operands in self._listing
            for each in (guard, *operands)
            if each is not None
        ]
        self.constants = list(dict.fromkeys(each for each in used if isinstance(each, int)))
        fixed = [*SPECIALS, *((self.name, f"{name}+0") for name in self._arguments), *self.constants]
        slots = {key: slot for slot, key in enumerate(dict.fromkeys([*fixed, *used]))}
        self.slot_count, self.code = len(slots), (Instruction * len(self._listing))()
        for k, (handler, offset, flow, line, guard, negated, alignment, operands) in enumerate(self._listing):
            offset = self._labels[offset] if flow in (BRANCH, CALL) else offset
            numbers = tuple(slots[each] for each in operands)
            self.code[k] = Instruction(
                handler,
                offset,
                flow,
                line,
                slots.get(guard, -1),
                negated,
                alignment,
                k in self._opening,
                rank[k],
                numbers,
            )
