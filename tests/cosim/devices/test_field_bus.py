"""Devices as they stand in the field, against a Modbus server of a few lines that can be made to misbehave."""

import json
import os
import random
import signal
import socketserver
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import cosim
import rgpm
from cosim.scenario.loading import load
from tests import commands
from tests.cosim.devices.test_devices import serving

pytestmark = pytest.mark.slow

SAFE = {10: 70, 11: 0}


class Device(socketserver.ThreadingTCPServer):
    """Holding registers: outlet in 0.1 °C, pressure in 0.01 bar, speed; and from 10 on, valve in 0.1 % and speed."""

    daemon_threads = True

    def __init__(self, functions=(3, 6, 16), most=120):
        super().__init__(("127.0.0.1", 0), Requests)
        self.registers = dict.fromkeys(range(40), 0) | {0: 70, 1: 293}
        self.functions, self.most, self.fault, self.writes, self.reads = functions, most, None, [], 0
        self.asked, self.busy, self.objection = [], {}, lambda function, address, count: None

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        self.asked.append(function)
        if code := self.objection(function, address, count):
            return bytes([function | 0x80, code])
        if self.busy.get(function):
            self.busy[function] -= 1
            return bytes([function | 0x80, 6])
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


@pytest.mark.parametrize("times", [1, 12])
def test_a_busy_device_is_asked_again_and_no_value_is_torn(times):
    wide = {"holding": 20, "type": "float32", "safe": 1.5}
    with device({"write": {"u": wide}, "timeout": 0.2}) as server:
        server.busy = {3: 1, 16: times}
        cosim.run("device.yaml", {"duration": 1.5})
    assert 6 not in server.asked and server.busy == {3: 0, 16: 0}
    assert struct.pack(">2H", server.registers[20], server.registers[21]) == struct.pack(">f", 1.5)
    assert server.asked.count(3) <= 1 + 32  # its reads were not split either


@pytest.mark.parametrize("code", [2, 4, 11])
def test_a_read_across_unused_addresses_is_split(code):
    read = {"a": {"holding": 1, "type": "int16"}, "b": {"holding": 5, "type": "int16"}}
    with device({"read": read}) as server:
        server.objection = lambda function, address, count: function == 3 and count > 1 and code
        assert cosim.run("device.yaml", {"duration": 0.1}).frame["plant.a"].tolist() == [293] * 3


def test_a_device_that_reports_a_failure_is_not_called_unreachable():
    with device() as server, pytest.raises(cosim.RunError, match="exception 4, that it has failed: holding 0") as told:
        server.fault = "exception"
        cosim.run("device.yaml")
    assert "reach" not in str(told.value)


def test_a_request_that_was_accepted_is_not_sent_again():
    write = {"u": {"holding": 20, "type": "uint16", "safe": 1, "start": 2, "only_changes": True}}
    with device({"write": write}) as server:
        server.objection = lambda function, address, count: 5 if function == 16 or server.asked.count(3) == 3 else None
        frame = cosim.run("device.yaml", {"step": 0.1, "duration": 0.4}).frame
    assert server.asked.count(16) == 2  # the start value and the safe one
    assert frame["plant.p_evap"].isna().sum() == 1


@pytest.mark.parametrize("code", [4, 5])
def test_a_device_that_refuses_a_read_still_gets_its_commands(code):
    with device({"write": {"u": {"holding": 20, "type": "uint16", "safe": 1, "start": 2}}}) as server:
        server.objection = lambda function, address, count: code if function != 16 and 16 in server.asked else None
        result = cosim.run("device.yaml", {"step": 0.1, "duration": 0.5})
    assert result.frame["plant.p_evap"][1:].isna().all()
    assert server.asked.count(16) == 5 - result.summary["realtime"]["missed_deadlines"] + 1


def test_a_serial_line_has_the_bits_that_it_is_given(monkeypatch):
    opened = []

    def open_port(name, **settings):
        opened.append(settings["bytesize"])
        raise OSError

    monkeypatch.setattr("serial.serial_for_url", open_port)
    line = {"serial": "nowhere", "framer": "ascii", "bytesize": 7, "read": {"y": {"holding": 0, "type": "int16"}}}
    scenario = {"step": 1, "duration": 1, "slaves": {"plant": {"type": "modbus", "parameters": line}}}
    with pytest.raises(cosim.RunError, match="cannot be reached"):
        cosim.run(scenario)
    assert set(opened) == {7}
    with pytest.raises(cosim.InputError, match="only the framer ascii"):
        cosim.run(scenario, {"slaves.plant.parameters.framer": "rtu"})


def test_a_run_that_is_killed_goes_on_from_what_it_had_learned():
    def known():
        with suppress(cosim.InputError):
            return load("out/learned.yaml").data["slaves"]["learner"]["parameters"]

    with device({"speed": 400}):
        cosim.init("device.yaml", "loop.yaml", fluid="R134a")
        code = "import cosim; cosim.run('loop.yaml', {'step': 1}, out='out', plots=False)"
        with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as run:
            until(lambda: (known() or {}).get("sized"), run)
            run.kill()
        before, samples = known(), rgpm.load("out/map.json").samples
        again = cosim.run("loop.yaml", {"step": 1, "duration": 1}, resume="out", plots=False)
    assert again.summary["learned"]["learner"]["size"] == pytest.approx(before["size"])
    assert again.maps["learner"].samples == samples and known()["sized"]


@pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
@pytest.mark.parametrize("event", ["close", "log off"])
def test_the_end_of_a_windows_session_waits_for_the_safe_values(event):
    """The thread does what Windows does: it tells the process, and ends it as soon as that call returns."""
    code = f"""if True:
        import ctypes, os, sys, threading, cosim
        from cosim.master.supervising import session_end
        def windows():
            sys.stdin.readline()
            if {event == "close"}:
                session_end._handler()(2)
            else:
                user = ctypes.windll.user32
                user.SendMessageW(user.FindWindowW(session_end.WINDOW, None), session_end.WM_ENDSESSION, 1, 0)
            os._exit(9)
        import pandas, cosim.devices.modbus
        threading.Thread(target=windows).start()
        cosim.run("device.yaml", {{"duration": 600}})"""
    with device() as server, subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as run:
        until(lambda: server.writes, run)
        run.communicate(b"\n", timeout=60)
    assert {i: server.registers[i] for i in SAFE} == SAFE and (10, 400) in server.writes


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
        number = draw.choice([signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT])
        process.send_signal(number)
        # These faults can end a calibration first. Once all is safe, the signal does what it does to any program.
        commands.finish(process, (1, -number, 128 + number) if calibrates else 1)
    assert {i: server.registers[i] for i in SAFE} == SAFE
    assert len(Path("loop_calibrated.csv" if calibrates else "out/results.csv").read_text().splitlines()) > 2
    assert all(30 <= value <= 70 or not value for i, value in server.writes if i == 11)


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
def test_a_signal_that_comes_after_a_trip_has_ended_a_calibration_does_not_cost_its_log():
    late = """if True:
        import signal, pandas, cosim.cli
        write = pandas.DataFrame.to_csv
        pandas.DataFrame.to_csv = lambda *given, **named: (signal.raise_signal(signal.SIGTERM), write(*given, **named))
        cosim.cli.main()"""
    with device({"speed": 10}) as server:
        cosim.init("device.yaml", "loop.yaml", fluid="R134a")
        command = [sys.executable, "-c", late, "calibrate", "loop.yaml", "--yes", "--no-plots"]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8")
        until(lambda: server.reads > 20, process)
        server.fault = "trip"
        assert "tripped" in commands.finish(process, 1).stderr
    assert len(Path("loop_calibrated.csv").read_text().splitlines()) > 2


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
