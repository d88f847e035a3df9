"""Routes that provision devices in the EIR."""

from typing import Annotated, Any

from corenet.control.problems import HttpProblem
from corenet.control.routing import Call, Route
from corenet.profile.equipment import EquipmentRule, Status
from corenet.profile.fields import AnyCase, Imei, Imsi, Request
from corenet.profile.validation import validate
from corenet.protocols.identity import equipment_key

_SHOWN_ONLY = ("imei", "source", "reason")


class DevicePath(Request):
    imei: Imei


class NewDevice(Request):
    status: Annotated[Status, AnyCase]
    imsi: Imsi | None = None


async def get_device(call: Call) -> Any:
    """What the EIR says of a device, and why."""
    imei, store = call.path(DevicePath).imei, call.network.store
    own = store.provisioning.equipment.get(equipment_key(imei))
    rule = own or store.profile.equipment.rule_for(equipment_key(imei))
    status, reason = store.equipment_status(store.profile, imei, None)
    source = "provisioned" if own else "profile"
    return {"imei": imei, "status": status, "imsi": rule and rule.imsi, "source": source, "reason": reason}


async def put_device(call: Call) -> Any:
    """Gives a device a status, and with `imsi` binds it to that subscriber. It outlasts a profile switch."""
    imei, document = call.path(DevicePath).imei, await call.document()
    if isinstance(document.data, dict):
        document.data = {key: value for key, value in document.data.items() if key not in _SHOWN_ONLY}
    device = validate(NewDevice, document)
    await call.network.store.set_equipment(EquipmentRule(imei=imei, status=device.status, imsi=device.imsi))
    return await get_device(call)


async def delete_device(call: Call) -> None:
    """Leaves the device to the profile's rules again."""
    imei = call.path(DevicePath).imei
    if call.network.store.provisioning.equipment.get(equipment_key(imei)) is None:
        raise HttpProblem.in_field(404, "imei", f"{imei} was not provisioned at run time")
    await call.network.store.delete_equipment(imei)


_ONE = "/v1/equipment/{imei}"
ROUTES = [
    Route("GET", _ONE, get_device, "Device", DevicePath),
    Route("PUT", _ONE, put_device, "Device", DevicePath, body=NewDevice),
    Route("DELETE", _ONE, delete_device, None, DevicePath, status=204),
]
