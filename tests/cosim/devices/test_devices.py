"""Modbus and OPC UA, against servers that the tests start on loopback."""

import asyncio
import json
import signal
import socket
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from asyncua import Server, sync, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID
from pymodbus.client import ModbusTcpClient

import cosim
from cosim.api.serve import ServedPlant
from cosim.scenario.loading import load
from tests import commands, mixed_fmu
from tests.commissioned import STORED
from tests.tiny_fmu import tiny

pytestmark = pytest.mark.slow

protocols = pytest.mark.parametrize("protocol", ["modbus", "opcua"])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def serving(scenario, protocol, *options, port=None):
    arguments = ["--protocol", protocol, "--port", port or free_port(), "--out", "client.yaml", "--overwrite", *options]
    with commands.start("cosim", "serve", scenario, *arguments) as server:
        try:
            assert any(line.startswith("Serving") for line in server.stdout), server.stderr.read()
            yield server
        finally:
            server.kill()


def echo():
    """A plant whose output is its input, and a client that writes 5 to it."""
    scenario = {"step": 0.02, "duration": 60, "slaves": {"plant": tiny("Echo")}, "inputs": {"x": 5}}
    Path("echo.yaml").write_text(json.dumps(scenario | {"connect": {"plant.u": "x"}}))
    return "echo.yaml"


def address():
    parameters = load("client.yaml").data["slaves"]["plant"]["parameters"]
    return parameters.get("url") or parameters["port"]


def written():
    """Read the plant's input with a client that is not ours."""
    if isinstance(address(), str):
        with sync.Client(address()) as client:
            return client.get_node("ns=2;s=u").read_value()
    with ModbusTcpClient("127.0.0.1", port=address()) as client:
        return client.convert_from_registers(
            client.read_holding_registers(0, count=2).registers, client.DATATYPE.FLOAT32
        )


def client_under_way(*settings):
    process = commands.start("cosim", "run", "client.yaml", "--out", "out", "--no-plots", "--overwrite", *settings)
    while written() != 5:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    time.sleep(0.2)
    return process


SAFE = ("--set", "slaves.plant.parameters.write.u.safe=-2")


def test_a_commissioned_loop_holds_its_set_point_over_opc_ua():
    """test_field_bus.py closes a loop over Modbus. The speed is as much as a busy machine keeps up with."""
    with serving(STORED / "rig_calibrated.yaml", "opcua", "--speed", 12):
        changes = {"phases": [{"duration": 240}, {"name": "held", "duration": 60}], "inputs.u_C": 55}
        result = cosim.run("client.yaml", changes)
    assert result.summary["phases"]["held"]["error"] < 0.3 and "realtime" in result.summary


@protocols
def test_the_safe_value_is_written_however_the_run_ends(protocol):
    with serving(echo(), protocol):
        commands.cosim("check", "client.yaml", *SAFE)
        assert written() == 0
        for number in (signal.SIGINT, signal.SIGTERM) * (sys.platform != "win32"):
            client = client_under_way(*SAFE)
            client.send_signal(number)
            commands.finish(client, 1)
            assert written() == -2 and cosim.load_result("out").frame["plant.y"].iloc[-1] == 5
        for fault, safe in (("none", -3), ("error", -4), ("crash", -5)):
            other = {
                "fmu": mixed_fmu.build("m.fmu", 2),
                "parameters": {"fault": mixed_fmu.FAULTS[fault], "fault_time": 0.1},
            }
            settings = [
                "duration=0.2",
                f"slaves.other={json.dumps(other)}",
                f"slaves.plant.parameters.write.u.safe={safe}",
            ]
            commands.cosim(
                "run", "client.yaml", "--no-plots", *(f"--set={s}" for s in settings), expect=int(fault != "none")
            )
            assert written() == safe


@protocols
def test_a_lost_server_is_waited_for_and_then_ends_the_run(protocol):
    port = free_port()
    with serving(echo(), protocol, port=port):
        client = client_under_way(*SAFE, "--set", "slaves.plant.parameters.give_up=60")
    time.sleep(2)  # a shorter gap may be bridged with the last readings
    with serving("echo.yaml", protocol, port=port):
        while written() != 5:
            time.sleep(0.05)
        client.terminate()
        commands.finish(client, 1)
        assert written() == -2 and cosim.load_result("out").frame["plant.y"].isna().any()
        client = client_under_way("--set", "slaves.plant.parameters.give_up=0.5")
    said = commands.finish(client, 1).stderr
    assert "out of reach for 0.5 s" in said and "safe values could not be written" in said
    assert (cosim.load_result("out").frame["plant.y"] == 5).any()


def test_registers_are_scaled_clamped_and_batched(monkeypatch):
    requests, read = [], ModbusTcpClient.read_holding_registers
    monkeypatch.setattr(ModbusTcpClient, "read_holding_registers", lambda *a, **k: requests.append(k) or read(*a, **k))
    with serving("quickstart", "modbus", "--speed", 0.01):
        parameters = {"host": "127.0.0.1", "port": address(), "heartbeat": {"holding": 3}}
        parameters["write"] = {"u": {"holding": 1, "type": "int16", "scale": 0.01, "unit": "%", "safe": 0}}
        parameters["read"] = {"raw": {"holding": 1, "type": "uint16"}, "beat": {"holding": 3, "type": "uint16"}}
        scenario = {"step": 0.25, "duration": 1, "slaves": {"rig": {"type": "modbus", "parameters": parameters}}}
        scenario |= {"inputs": {"x": {"steps": [0.5, -0.01, 4, -4], "unit": "1"}}, "connect": {"rig.u": "x"}}
        result = cosim.run(scenario)
        assert result.frame["rig.raw"][1:].tolist() == [5000, 65436, 32767, 32768] and len(requests) == 6
        assert (
            result.frame["rig.beat"][1:].tolist() == [1, 2, 3, 4]
            and result.summary["counts"]["rig"]["clamped_values"] == 2
        )
        with pytest.raises(cosim.RunError, match="no such address: holding 900"):
            cosim.run(scenario, {"slaves.rig.parameters.read.raw.holding": 900})
    for change, cause in (
        ({"safe": None}, "no `safe` value"),
        ({"safe": 400}, "does not fit"),
        ({"holding": 3}, "shares"),
    ):
        with pytest.raises(cosim.InputError, match=cause):
            cosim.run(scenario, {"slaves.rig.parameters.write.u": change})


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGTERM")
def test_init_and_calibrates_experiment_reach_a_device():
    with serving(STORED / "rig.yaml", "modbus", "--speed", 50):
        fluid = load("client.yaml").data["slaves"]["superheat"]["parameters"]["fluid"]
        commands.cosim("init", "--plant", "client.yaml", "--fluid", fluid, "--out", "loop.yaml")
        calibration = commands.start("cosim", "calibrate", "loop.yaml")
        with ModbusTcpClient("127.0.0.1", port=address()) as client:
            first = client.read_holding_registers(0, count=4).registers
            while client.read_holding_registers(0, count=4).registers == first:
                assert calibration.poll() is None, calibration.stderr.read()
                time.sleep(0.1)
            calibration.terminate()
            assert "Calibration stopped" in commands.finish(calibration, 1).stderr
            assert client.read_holding_registers(0, count=4).registers == first


def test_opc_ua_logs_in_over_a_secure_channel_and_keeps_the_password_out_of_the_results(monkeypatch):
    class Users:
        def get_user(self, server, username=None, password=None, certificate=None):
            return User(UserRole.User) if (username, password) == ("operator", "s3cret!") else None

    async def secured(url):
        for name, use in (("server", ExtendedKeyUsageOID.SERVER_AUTH), ("client", ExtendedKeyUsageOID.CLIENT_AUTH)):
            await setup_self_signed_certificate(
                Path(f"{name}.pem"), Path(f"{name}.der"), f"urn:{name}", "localhost", [use], {}
            )
        server = Server(user_manager=Users())
        await server.init()
        await server.set_application_uri("urn:server")
        server.set_endpoint(url)
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate("server.der")
        await server.load_private_key("server.pem")
        node = await server.nodes.objects.add_variable("ns=1;s=u", "1:u", ua.Variant(0, ua.VariantType.Int16))
        await node.set_writable()
        await server.start()
        return server

    url, loop = f"opc.tcp://127.0.0.1:{free_port()}", sync.ThreadLoop()
    parameters = {"url": url, "user": "operator", "password": "s3cret!", "application_uri": "urn:client"}
    parameters |= {"certificate": "client.der", "private_key": "client.pem", "server_certificate": "server.der"}
    parameters |= {"read": {"y": {"node": "ns=1;s=u"}}, "write": {"u": {"node": "ns=1;s=u", "safe": 0}}}
    scenario = {"step": 0.01, "duration": 0.02, "slaves": {"rig": {"type": "opcua", "parameters": parameters}}}
    scenario |= {"inputs": {"x": 1e6}, "connect": {"rig.u": "x"}}
    with loop:
        server = loop.post(secured(url))
        assert cosim.run(scenario, out="out").frame["rig.y"].tolist() == [0, 32767, 32767]
        refusals = [
            ({"password": "wrong"}, "refuses the user's name or password.*BadUserAccessDenied"),
            (
                {"policy": "Aes256Sha256RsaPss"},
                "refuses our security policy.*offers: Basic256Sha256 with SignAndEncrypt",
            ),
            (dict.fromkeys(("certificate", "private_key", "server_certificate")), r"policy \(no security\)"),
            ({"server_certificate": "client.der"}, "shows another certificate"),
        ]
        for changes, said in refusals:
            with pytest.raises(cosim.RunError, match=said):
                cosim.run(scenario, {"slaves.rig.parameters": changes})

        async def dawdles(certificate, description):
            await asyncio.sleep(1.2)

        server.set_certificate_validator(dawdles)
        assert len(cosim.run(scenario, {"slaves.rig.parameters.timeout": 0.25}).frame) == 3
        with monkeypatch.context() as patch, pytest.raises(cosim.RunError, match="not opened a session in time"):
            patch.setattr("cosim.devices.opcua._OPENING_SECONDS", 0)
            cosim.run(scenario, {"slaves.rig.parameters.timeout": 0.25})

        async def distrusts(certificate, description):
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

        server.set_certificate_validator(distrusts)
        with pytest.raises(cosim.RunError, match=r"refuses our certificate \(BadCertificateUntrusted\). Have the"):
            cosim.run(scenario)
        loop.post(server.stop())
        with pytest.raises(cosim.RunError, match="cannot be reached"):
            cosim.run(scenario)
    assert not any(b"s3cret" in file.read_bytes() for file in Path("out").iterdir())


def test_a_served_plant_has_the_same_points_with_and_without_faults(caplog):
    faults = {"faults.jam": {"at": "plant.u_E", "kind": "stuck"}, "faults.trip": {"at": "plant.u_C", "kind": "stuck"}}
    healthy, faulty = (ServedPlant(load("working_day", changes), None, packaged=True) for changes in ({}, faults))
    with healthy.simulation, faulty.simulation:
        assert list(faulty.inputs) == list(healthy.inputs) == ["EEV_opening"]
        assert faulty.outputs() == healthy.outputs()
    assert "the served plant is healthy" in caplog.text
