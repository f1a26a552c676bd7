"""`estimate`, against pandapower's own estimator."""

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.estimation import estimate

import dnewton

pytestmark = pytest.mark.filterwarnings("ignore")


def metered(net):
    """Noisy meters at every bus, and at one end of every line and transformer."""
    pp.runpp(net, calculate_voltage_angles=True, init="dc", numba=False)
    random = np.random.default_rng(1)

    def add(kind, element, index, value, sigma, side=None):
        pp.create_measurement(net, kind, element, random.normal(value, sigma), sigma, index, side)

    # A shunt belongs to the network, and so not to its bus's injection.
    shunts = net.res_shunt.groupby(net.shunt.bus).sum()
    for bus, state in net.res_bus.iterrows():
        add("v", "bus", bus, state.vm_pu, 0.004)
        for kind, column in (("p", "p_mw"), ("q", "q_mvar")):
            add(
                kind, "bus", bus, state[column] - shunts[column].get(bus, 0), 0.02 + 0.01 * abs(state[column])
            )
    for element, side in (("line", "from"), ("trafo", "lv"), ("trafo3w", "mv")):
        for index, flow in net[f"res_{element}"].iterrows():
            for kind, column in (("p", f"p_{side}_mw"), ("q", f"q_{side}_mvar")):
                add(kind, element, index, flow[column], 0.02 + 0.01 * abs(flow[column]), side)
    return net


def with_three_windings():
    """It also has fused buses, an open switch, iron losses and indices with gaps."""
    net = networks.example_simple()
    middle, low = pp.create_bus(net, 20, index=40), pp.create_bus(net, 10, index=50)
    pp.create_transformer3w(net, 2, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [middle, low], [5, 3], [1, 1])
    return net


# CIGRE's transformers shift the phase by 30 degrees.
@pytest.mark.parametrize(
    "make", [networks.create_cigre_network_mv, networks.case30, networks.case118, with_three_windings]
)
def test_the_state_is_pandapowers(make):
    net = metered(make())
    found = dnewton.estimate(net, pd.Series(net.bus.index % 3, net.bus.index), zero_injections=False)
    assert "res_bus_est" not in net or net.res_bus_est.empty
    algorithm = "wls_with_zero_constraint" if len(net.trafo3w) else "wls"
    assert estimate(net, algorithm=algorithm, tolerance=1e-10)
    columns = ["vm_pu", "va_degree"]
    assert np.allclose(found.bus[columns], net.res_bus_est[columns], 0, 1e-6)
    for element in ("line", "trafo", "trafo3w"):
        flows = getattr(found, element)
        assert np.allclose(flows, net[f"res_{element}_est"][flows.columns], 0, 1e-3)
    assert found.result.chi_square["p"] > 0.001


def test_a_bad_measurement_is_removed_by_its_index_and_an_unobservable_bus_is_empty():
    net = metered(networks.case30())
    net.measurement.loc[100, "value"] += 30
    found = dnewton.estimate(net, "zone", bad_data=5)
    assert found.removed_meters.meter.tolist() == ["100"]
    misses = (found.bus.p_mw - net.res_bus.p_mw).abs()
    assert (misses <= 5 * found.bus.p_mw_std_err + 1e-6).all()

    # The injection meters at bus 0 determine the first of these, and nothing the second.
    buses = pp.create_buses(net, 2, 135, zone=1.0)
    pp.create_loads(net, buses, 0)
    pp.create_lines_from_parameters(net, [0, buses[0]], buses, 1, 0.1, 0.3, 0, 1)
    found = dnewton.estimate(net, "zone", bad_data=5)
    assert found.result.status == "stalled" and found.bus.vm_pu.isna().tolist() == [False] * 31 + [True]


@pytest.mark.parametrize(
    ("column", "value", "complaint"),
    [("std_dev", 0, "not positive"), ("element", 999, "does not exist"), ("side", "up", "choose from")],
)
def test_a_wrong_measurement_is_named(column, value, complaint):
    net = metered(networks.case9())
    net.measurement.loc[30, column] = value
    with pytest.raises(dnewton.InputError, match=f"measurement 30 .*{complaint}"):
        dnewton.estimate(net)


def test_messages_have_the_networks_indices_and_half_a_fused_injection_is_left_out():
    net = with_three_windings()
    twin, ends = pp.create_bus(net, 10, index=60), pp.create_buses(net, 2, 10, index=[70, 80])
    pp.create_switch(net, 50, twin, "b")
    pp.create_lines_from_parameters(net, [40, 70], ends, 1, 0.1, 0.3, 0, 1)
    net.bus.loc[ends, "vn_kv"] = 20
    pp.create_loads(net, [twin, *ends], 1)
    meters = metered(net).measurement
    at_bus = (meters.element_type == "bus") & meters.element.isin([twin, *ends])
    net.measurement = meters[
        ~at_bus & ~((meters.element_type == "line") & (meters.element == net.line.index[-1]))
    ]
    with pytest.warns(UserWarning, match="joins its bus to bus 60"):
        found = dnewton.estimate(net)
    assert "`80`" in found.result.message and found.bus.index[found.bus.vm_pu.isna()].tolist() == [80]
    assert np.allclose(found.bus.vm_pu[:-1], net.res_bus.vm_pu[:-1], 0, 0.01)
