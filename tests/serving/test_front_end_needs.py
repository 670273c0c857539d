from scripts.front_end_needs import lacking


def test_a_new_requirement_is_fetched_unless_it_is_installed_optional_or_the_gpus():
    requirements = [
        "prometheus_client>=0.18",
        "meteorjson<4,>=3.13.0",
        'six; python_version < "3"',
        'pandas; extra == "bench"',
        "torch==2.14.0",
        "flashinfer-python==0.7.6",
    ]
    assert list(lacking(requirements, ["Prometheus-Client", "torch"])) == ["meteorjson<4,>=3.13.0"]
