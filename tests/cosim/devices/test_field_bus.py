"""Devices as they stand in the field, against a Modbus server of a few lines that can be made to misbehave."""

import json
import os
import random
import signal
import socketserver
import struct
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import cosim
from cosim.scenario.loading import load
from tests import commands
from tests.cosim.devices.test_devices import serving

SAFE = {10: 70, 11: 0}


class Device(socketserver.ThreadingTCPServer):
    """Holding registers: outlet in 0.1 °C, pressure in 0.01 bar, speed; and from 10 on, valve in 0.1 % and speed."""

    daemon_threads = True

    def __init__(self, functions=(3, 6, 16), most=120):
        super().__init__(("127.0.0.1", 0), Requests)
        self.registers = dict.fromkeys(range(40), 0) | {0: 70, 1: 293}
        self.functions, self.most, self.fault, self.writes, self.reads = functions, most, None, [], 0

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function not in self.functions or self.fault == "exception" or (function == 3 and count > self.most):
            return bytes([function | 0x80, 4 if self.fault else 1 if function not in self.functions else 3])
        if function == 3:
            self.reads += 1
            self.registers[2] = 0 if self.fault == "trip" else self.registers[11]
            if self.fault != "frozen":
                self.registers[0] = 0x8000 if self.fault == "broken" else 70 + self.reads % 3
            return struct.pack(f">BB{count}H", 3, 2 * count, *(self.registers[address + i] for i in range(count)))
        for i, value in enumerate([count] if function == 6 else struct.unpack(f">{count}H", request[6:]), address):
            self.registers[i] = value
            self.writes.append((i, value))
        return request[:5]


class Requests(socketserver.StreamRequestHandler):
    def handle(self):
        while len(head := self.rfile.read(7)) == 7:
            request = self.rfile.read(struct.unpack(">H", head[4:6])[0] - 1)
            if self.server.fault != "silence":
                answer = self.server.answer(request)
                self.wfile.write(head[:4] + struct.pack(">HB", len(answer) + 1, head[6]) + answer)


@contextmanager
def device(settings=None, **quirks):
    with Device(**quirks) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        read = {"T_out": {"holding": 0, "type": "int16", "scale": 0.1, "unit": "degC"}}
        read["p_evap"] = {"holding": 1, "type": "uint16", "scale": 0.01, "unit": "bar"}
        read["speed"] = {"holding": 2, "type": "uint16", "unit": "Hz"}
        write = {"u_E": {"holding": 10, "type": "uint16", "scale": 0.1, "unit": "%", "safe": 7, "start": 40}}
        write["u_C"] = {"holding": 11, "type": "uint16", "unit": "Hz", "safe": 0, "start": 50, "min": 30, "max": 70}
        parameters = {"host": "127.0.0.1", "port": server.server_address[1], "read": read, "write": write}
        slaves = {"plant": {"type": "modbus", "parameters": parameters | (settings or {})}}
        Path("device.yaml").write_text(json.dumps({"step": 0.05, "duration": 0.5, "slaves": slaves}))
        yield server
        server.shutdown()


def until(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def test_a_device_that_takes_little_at_once_and_only_single_writes_is_found_out():
    with device(functions=(3, 6), most=2) as server:
        frame = cosim.run("device.yaml", {"inputs.x": "31 %", "connect": {"plant.u_E": "x"}}).frame
    assert frame["plant.p_evap"].iloc[-1] == pytest.approx(2.93) and (10, 310) in server.writes
    assert {i: server.registers[i] for i in SAFE} == SAFE


def test_a_value_that_has_not_changed_is_not_written_again_if_so_asked():
    with device() as server:
        cosim.run("device.yaml", {"slaves.plant.parameters.write.u_C.only_changes": True})
    assert [value for i, value in server.writes if i == 11] == [50, 0]


def test_check_reads_and_never_writes_and_a_second_run_is_kept_off_the_device():
    with device() as server:
        assert "2.93" in commands.cosim("check", "device.yaml", "--connect").stdout and not server.writes
        first = commands.start("cosim", "run", "device.yaml", "--set", "duration=60", "--no-plots")
        until(lambda: server.writes, first)
        second = commands.start("cosim", "run", "device.yaml", "--no-plots", "--out", "second")
        assert second.wait() and (10, SAFE[10]) not in server.writes
        first.terminate()
        commands.finish(first, 1)
        second.communicate()


def test_cycles_that_were_missed_are_not_caught_up_in_a_burst():
    with device({"timeout": 1}) as server:
        server.fault = None
        run = commands.start("cosim", "run", "device.yaml", "--set", "duration=3", "--no-plots")
        until(lambda: server.reads > 3, run)
        server.fault = "silence"
        time.sleep(0.5)
        server.fault, before = None, server.reads
        until(lambda: server.reads > before, run)
        began, before = time.monotonic(), server.reads
        until(lambda: server.reads > before + 10, run)
        assert time.monotonic() - began > 7 * 0.05
        commands.finish(run)


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("seed", range(8))
def test_whatever_the_faults_the_rig_ends_safe_and_the_rows_are_kept(seed):
    draw, calibrates = random.Random(seed), seed % 2
    with device({"speed": 10, "timeout": 0.2, "give_up": 30}) as server:
        cosim.init("device.yaml", "loop.yaml", fluid="R134a")
        words = ["calibrate", "loop.yaml", "--yes"] if calibrates else ["run", "loop.yaml", "--out", "out"]
        process = commands.start("cosim", *words, "--no-plots")
        until(lambda: server.reads > 20, process)
        for fault in draw.choices(["silence", "exception", "frozen", "broken", "trip"], k=3):
            server.fault = fault
            time.sleep(draw.uniform(0.05, 0.5))
        server.fault = None
        process.send_signal(draw.choice([signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT]))
        commands.finish(process, 1)
    assert {i: server.registers[i] for i in SAFE} == SAFE
    assert len(Path("loop_calibrated.csv" if calibrates else "out/results.csv").read_text().splitlines()) > 2
    assert all(30 <= value <= 70 or not value for i, value in server.writes if i == 11)


@contextmanager
def null_modem():
    """Yield the two ends of a serial cable."""
    import pty
    import select
    import tty

    pairs, stop = [pty.openpty() for _ in range(2)], threading.Event()
    ends = [master for master, _ in pairs]
    for _, end in pairs:
        tty.setraw(end)

    def copy():
        while not stop.is_set():
            for end in select.select(ends, [], [], 0.05)[0]:
                os.write(ends[end == ends[0]], os.read(end, 1024))

    threading.Thread(target=copy, daemon=True).start()
    yield [os.ttyname(end) for _, end in pairs]
    stop.set()


@pytest.mark.skipif(sys.platform != "linux", reason="needs pseudo-terminals")
def test_rtu_on_a_serial_line():
    with null_modem() as (ours, theirs), serving("quickstart", "rtu", "--serial", theirs):
        plant = load("client.yaml").data["slaves"]["plant"]
        plant["parameters"]["serial"] = ours
        frame = cosim.run({"step": 0.2, "duration": 0.6, "slaves": {"plant": plant}}).frame
    assert frame["plant.T_U"].iloc[-1] == pytest.approx(293.15)


def test_a_packaged_machine_commissions_itself_over_rtu_with_a_speed_that_is_only_read():
    with serving("working_day", "rtu", "--packaged", "--speed", 40):
        loop = load(cosim.init("client.yaml", "loop.yaml", fluid="R290"))
        assert list(loop.data["slaves"]["plant"]["parameters"]["write"]) == ["EEV_opening"]
        result = cosim.run(loop, {"step": 0.5, "duration": 1400})
    late = result.frame[result.frame["time"] > 1000]
    assert result.summary["learned"]["controller"]["episodes"] >= 1 and result.frame["speed.u_C"].std() > 0.5
    assert (late["superheat.dT_SH"] - 7).abs().median() < 0.5
