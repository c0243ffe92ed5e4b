# SPDX-License-Identifier: MIT OR GPL-2.0
"""One host's life with the packages. Each test starts where the last one ended."""

import json
import re

from guest.lab import true_time
from guest.machine import wait_for

APT = "apt-get -y -o Dpkg::Options::=--force-confold -o Dpkg::Use-Pty=0"
CONFIG = "/etc/meshclock/meshclock.toml"
NOBODY = "setpriv --reuid=nobody --regid=nogroup --clear-groups"
CHRONY_SYNCHRONIZES = "systemctl is-active chrony; timeout 300 chronyc waitsync 0 0 0 1"
HEADERS = "/lib/modules/$(uname -r)/build"
# How closely an emulator on a busy machine follows. The guest's own clock is years away.
CLOSE = 50_000_000


def unit(debian, name, of="meshclock"):
    return debian.run(f"systemctl show --value -p {name} {of}")


def log(debian):
    """Of the service's current run."""
    return debian.run("journalctl --sync; journalctl -o cat "
                      f"_SYSTEMD_INVOCATION_ID={unit(debian, 'InvocationID')}")


def sources(debian):
    return json.loads(debian.run("meshclock sources --json"))["sources"]


def keeps_time(debian):
    """Reads the clocks as an unprivileged program, and tells whether there is a clockid."""
    debian.run("meshclock wait --timeout 300 --bound 0.025")

    def reading():
        before, earliest, latest, ptp, system, after = map(
            int, debian.run(f"{NOBODY} /usr/local/bin/reader").split())
        before, after = true_time(before), true_time(after)
        assert earliest <= after and before <= latest
        assert ptp == 0 or before - CLOSE < ptp < after + CLOSE
        return before - CLOSE < system < after + CLOSE and [ptp != 0]
    return wait_for("the system clock to follow", reading)[0]


def test_the_host_starts_with_chrony(debian):
    debian.run(f"""mkdir /etc/chrony
        printf '%s\\n' 'server 192.0.2.1 iburst minpoll 0 maxpoll 0' 'makestep 1 3' \\
            'allow 192.0.2.0/24' 'log tracking' >/etc/chrony/chrony.conf
        UCF_FORCE_CONFFOLD=1 {APT} install chrony
        {CHRONY_SYNCHRONIZES}; cp /usr/bin/chronyc /root""")


def test_meshclock_replaces_it_with_no_headers_keeps_time_and_says_why(debian):
    debian.run(f"mv {HEADERS} /root/headers")
    said = debian.run(f"{APT} install /mnt/old/*.deb")
    assert "/etc/chrony/chrony.conf:4: log tracking: dropped" in said
    assert debian.attempt("pgrep -x chronyd").status == 1
    debian.run("cc /mnt/reader.c $(pkg-config --cflags --libs meshclock) -o /usr/local/bin/reader")
    assert not keeps_time(debian)
    assert "there are no headers for Linux" in log(debian)
    assert debian.run("timedatectl show --value -p NTP") == "yes"


def test_chronyc_still_gets_its_answers(debian):
    for where in ("127.0.0.1", "/run/chrony/chronyd.sock"):
        assert "^* 192.0.2.1" in debian.run(f"/root/chronyc -n -h {where} sources")


def test_a_failed_build_does_not_fail_the_installation(debian):
    said = debian.run(f"""mv /root/headers {HEADERS}
        echo '#error spoilt' >/usr/src/meshclock-0.0.1/kmod/main.c
        sed -i '/^meshclock-/d; $a meshclock-y := kmod/main.o' /usr/src/meshclock-0.0.1/Kbuild
        dpkg-reconfigure meshclock-dkms""")
    assert "the module was not built" in said
    assert not keeps_time(debian)
    assert "DKMS could not build the module for Linux" in log(debian)
    assert "see /var/lib/dkms/" in debian.run("meshclock doctor")


def test_a_failed_build_does_not_fail_a_kernel_s_installation(debian):
    said = debian.run("""for hooks in postinst.d header_postinst.d; do
        run-parts --exit-on-error --regex '^(dkms|meshclock)$' --arg=$(uname -r) /etc/kernel/$hooks
        done""")
    assert said.count("the module was not built") == 2


def test_an_upgrade_builds_the_module_and_keeps_the_operators_settings(debian):
    debian.run(f"echo 'max_drift_ppm = 50' >>{CONFIG}; {APT} install /mnt/new/*.deb")
    assert debian.run(f"tail -n 1 {CONFIG}") == "max_drift_ppm = 50"
    assert re.fullmatch(r"meshclock/[^\n]*: installed", debian.run("dkms status"))
    assert "0.0.1" not in debian.run("ls /usr/src /var/lib/dkms/meshclock")
    assert debian.run("dpkg --audit") == ""


def test_an_unprivileged_program_reads_the_clockid(debian):
    # The page file outlasts the upgrade, and the new module has no time until the first update.
    wait_for("the clockid", lambda: keeps_time(debian))
    assert debian.run("stat -Lc %a /dev/ptp_meshclock") == "444"


def test_the_sandbox_leaves_bpf_and_the_kfunc_usable_and_root_is_gone(debian):
    wait_for("BPF stamps", lambda: sources(debian)[0]["rx_timestamps"] == "bpf")
    assert "bpf_meshclock_read_tsc" in debian.run(
        "for id in $(bpftool prog | awk -F: '/tracing/ { print $1 }'); do "
        "bpftool prog dump xlated id $id; done")
    status = debian.run(f"cat /proc/{unit(debian, 'MainPID')}/status")
    assert re.search(r"Uid:" + rf"\t{debian.run('id -u meshclock')}" * 4, status)
    # The bit of CAP_SYS_ADMIN.
    assert int(re.search(r"CapPrm:\t(\w+)", status)[1], 16) & 1 << 21 == 0
    assert debian.run("systemd-analyze verify meshclock.service meshclock-wait.service") == ""


def test_dhcp_adds_and_removes_a_server_without_a_restart(debian):
    pid = unit(debian, "MainPID")
    for reason, count in (("BOUND", 2), ("RELEASE", 1)):
        debian.run(f"reason={reason} interface=wire new_ntp_servers='192.0.2.1 192.0.2.3'; "
                   ". /etc/dhcp/dhclient-exit-hooks.d/meshclock")
        wait_for(f"{count} sources", lambda: len(sources(debian)) == count)
    assert unit(debian, "MainPID") == pid


def test_leases_of_systemd_networkd_and_dhcpcd_add_their_servers(debian):
    def has(address):
        return any(source["name"].startswith(address) for source in sources(debian))
    debian.run(f"""{APT} install dhcpcd-base
        cd /etc/systemd/network
        for side in one:192.0.2.65 two:192.0.2.129; do
            name=${{side%:*}} address=${{side#*:}}
            printf '%s\\n' [Match] Name=give-$name [Network] Address=$address/28 DHCPServer=yes \\
                [DHCPServer] EmitRouter=no EmitNTP=yes NTP=$address >$name.network
            ip link add give-$name type veth peer name take-$name
        done
        printf '%s\\n' [Match] Name=take-one [Network] DHCP=ipv4 >take.network
        systemctl start systemd-networkd""")
    wait_for("networkd's server", lambda: has("192.0.2.65"))
    debian.run("dhcpcd -4 --noarp --option ntp_servers take-two")
    wait_for("dhcpcd's server", lambda: has("192.0.2.129"))
    debian.run("dhcpcd -4 --release take-two; ip link delete give-one; ip link delete give-two")
    wait_for("both to go", lambda: len(sources(debian)) == 1)
    debian.run("systemctl stop systemd-networkd.socket systemd-networkd")


def test_reloading_a_wrong_configuration_fails_and_the_service_goes_on(debian):
    pid = unit(debian, "MainPID")
    debian.run("echo 'sever = []' >/etc/meshclock/conf.d/typo.toml")
    assert debian.attempt("systemctl reload meshclock").status != 0
    assert "typo.toml:1" in log(debian)
    assert "reload_failed" in debian.run("meshclock status")
    debian.run("rm /etc/meshclock/conf.d/typo.toml; meshclock reload; systemctl reload meshclock")
    assert "reload_failed" not in debian.run("meshclock status")
    assert unit(debian, "MainPID") == pid and keeps_time(debian)


def test_the_history_is_written_inside_the_sandbox(debian):
    wait_for("a record", lambda: "192.0.2.1" in debian.attempt("meshclock history").output)


def test_the_watchdog_restarts_a_hung_agent(debian):
    fed = unit(debian, "WatchdogTimestampMonotonic")
    wait_for("the watchdog to be fed", lambda: unit(debian, "WatchdogTimestampMonotonic") != fed)
    pid = unit(debian, "MainPID")
    debian.run(f"kill -STOP {pid}")
    wait_for("a restart", lambda: unit(debian, "MainPID") not in (pid, "0"), timeout=300)
    debian.run("systemctl start meshclock")
    assert keeps_time(debian)


def test_stopping_leaves_no_slew_and_starting_sets_a_wrong_clock(debian):
    def tick():
        return int(re.search(r"tick: (\d+)", debian.run("/tmp/a/*bin/adjtimex --print"))[1])
    debian.run("""dpkg -x /mnt/pool/adjtimex* /tmp/a
        echo 'step = "never"' >/etc/meshclock/conf.d/slew.toml
        systemctl stop meshclock; date -s '-1 hour'; systemctl start meshclock""")
    wait_for("a slew", lambda: tick() > 10100)
    debian.run("systemctl stop meshclock")
    assert abs(tick() - 10000) <= 2
    debian.run("rm /etc/meshclock/conf.d/slew.toml; systemctl start meshclock")
    assert keeps_time(debian)


def test_doctor_the_manual_and_completion_work(debian):
    debian.run("meshclock doctor; man -w meshclock meshclockd meshclock.toml meshclock_now")
    assert debian.run("""bash -c '. /usr/share/bash-completion/bash_completion
        __load_completion meshclockd; complete -p meshclockd'""").endswith("_meshclock meshclockd")


def test_at_boot_the_module_loads_and_time_sync_target_waits_for_the_time(debian):
    debian.run("systemctl enable meshclock-wait")
    debian.reboot()
    debian.run("systemctl start meshclock-wait")
    assert unit(debian, "Result", "meshclock-wait") == "success"
    assert " synchronized" in debian.run("journalctl --sync; journalctl -b -u meshclock-wait")
    assert keeps_time(debian)


def test_a_module_that_the_kernel_refuses_costs_only_the_clockid(debian):
    # What Secure Boot turns on. DKMS's own key is not one that the kernel trusts.
    debian.run("""systemctl stop meshclock; rmmod meshclock
        echo 1 >/sys/module/module/parameters/sig_enforce; systemctl start meshclock""")
    assert not keeps_time(debian)
    assert "mokutil --import" in log(debian)


def test_removal_stops_the_service_and_a_purge_leaves_nothing(debian):
    debian.run(f"{APT} remove meshclock meshclock-dkms libmeshclock1 libmeshclock-dev")
    assert debian.attempt("pgrep -x meshclockd").status == 1
    assert debian.run("dkms status") == ""
    debian.run(f"test -e {CONFIG}; {APT} purge meshclock meshclock-dkms")
    # man keeps its own copies of the pages that a test has read.
    assert debian.run("find / /run -xdev -iname '*meshclock*' -not -path '/run/systemd/*' "
                      "-not -path '/var/cache/man/*'") == ""
    assert debian.run("dpkg --audit; systemctl --failed --no-legend") == ""


def test_chrony_can_come_back(debian):
    debian.run(f"UCF_FORCE_CONFFOLD=1 {APT} install chrony; {CHRONY_SYNCHRONIZES}")


def test_the_manual_s_steps_from_source_work_too(debian):
    debian.run(f"""cp -r /mnt/from-source/. / && ldconfig
        systemd-sysusers && udevadm control --reload
        dkms install /usr/local/src/meshclock-*
        echo 'servers = ["192.0.2.1"]' >>{CONFIG}
        systemctl enable --now meshclock""")
    assert unit(debian, "ActiveState", "chrony") == "inactive"
    # The kernel still refuses modules that it does not trust.
    assert not keeps_time(debian)
    assert re.fullmatch(r"meshclock/[^\n]*: installed", debian.run("dkms status"))
