"""Servers that hold a plant's values. Each tells how a client's slave reaches it."""

from collections.abc import Mapping
from typing import Any

PROTOCOLS = ("modbus", "rtu", "opcua")


def address_of(protocol: str, host: str, port: int | None, serial: str | None) -> dict[str, Any]:
    """Return where a server listens, as the parameters of a client's slave. RTU runs over TCP, or on a serial line."""
    if protocol == "opcua":
        return {"url": f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port or 4840}"}
    if serial:
        return {"serial": serial, "baudrate": 19200, "parity": "N"}
    return {"host": host, "port": port or 5020} | ({"framer": "rtu"} if protocol == "rtu" else {})


class ModbusServer:
    """Every value is a float32. Outputs lie in the input registers, inputs in the holding registers, both from 0."""

    def __init__(self, address: dict[str, Any], inputs: Mapping[str, float], outputs: Mapping[str, float]) -> None:
        from cosim.devices.registers import Register

        self.address = address
        self.places = {
            name: {area: 2 * i, "type": "float32"}
            for area, names in (("holding", inputs), ("input", outputs))
            for i, name in enumerate(names)
        }
        self._codec, self._inputs = Register(holding=0, type="float32"), list(inputs)
        self._holding, self._readings = self._words(inputs), self._words(outputs)

    def _words(self, values: Mapping[str, float]) -> list[int]:
        return [word for value in values.values() for word in self._codec.encode(value)] or [0]

    async def start(self) -> None:
        from pymodbus import FramerType
        from pymodbus.server import ModbusSerialServer, ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        async def access(function: int, _: int, address: int, count: int, held: list[int], given: Any) -> None:
            if function == 4:
                held[: len(self._readings)] = self._readings
            elif given and function in (6, 16, 23) and address + len(given) <= len(self._holding):
                self._holding[address : address + len(given)] = given

        bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, values=list(w), datatype=DataType.REGISTERS)] for w in (self._holding, self._readings)]
        device = SimDevice(0, (bits[0], bits[1], words[0], words[1]), action=access)
        if line := self.address.get("serial"):
            self._server = ModbusSerialServer(device, framer=FramerType.RTU, port=line, baudrate=19200, parity="N")
        else:
            place, framer = (self.address["host"], self.address["port"]), self.address.get("framer", "socket")
            self._server = ModbusTcpServer(device, framer=FramerType(framer), address=place)
        await self._server.serve_forever(background=True)

    async def inputs(self) -> dict[str, float]:
        return {name: self._codec.decode(self._holding[2 * i : 2 * i + 2]) for i, name in enumerate(self._inputs)}

    async def publish(self, outputs: Mapping[str, float]) -> None:
        self._readings = self._words(outputs)

    async def stop(self) -> None:
        await self._server.shutdown()


class OpcuaServer:
    """Every value is a Double, whose node is its name in namespace 2. There is no login and no encryption."""

    def __init__(self, address: dict[str, Any], inputs: Mapping[str, float], outputs: Mapping[str, float]) -> None:
        import cosim.devices.opcua  # noqa: F401  (quietens asyncua)

        self.address, self._starts, self._inputs = address, {**inputs, **outputs}, list(inputs)
        self.places = {name: {"node": f"ns=2;s={name}"} for name in self._starts}

    async def start(self) -> None:
        from asyncua import Server, ua

        self._server = server = Server()
        await server.init()
        server.set_endpoint(self.address["url"])
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        space = await server.register_namespace("urn:rgpm-cosim:plant")
        plant, self._nodes = await server.nodes.objects.add_object(space, "Plant"), {}
        for name, value in self._starts.items():
            self._nodes[name] = await plant.add_variable(ua.NodeId(name, space), ua.QualifiedName(name, space), value)
            await self._nodes[name].set_writable(name in self._inputs)
        await server.start()

    async def inputs(self) -> dict[str, float]:
        return {name: await self._nodes[name].read_value() for name in self._inputs}

    async def publish(self, outputs: Mapping[str, float]) -> None:
        for name, value in outputs.items():
            await self._nodes[name].write_value(value)

    async def stop(self) -> None:
        await self._server.stop()
