from cosim.devices.claims import claim


def test_the_slaves_of_one_process_share_a_device_until_the_last_lets_go(tmp_path):
    first, second = claim(str(tmp_path)), claim(str(tmp_path))
    first.release()
    assert second.is_locked
    second.release()
    assert not first.is_locked
