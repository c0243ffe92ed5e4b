// SPDX-License-Identifier: MIT OR GPL-2.0
#include "auth/reference_id.hpp"

#include "catch.hpp"

namespace meshclock {

TEST_CASE("a source's reference id is its IPv4 address, or a hash of its IPv6 one") {
    CHECK(auth::reference_id_of(Address::v4(0xc0000201)) == 0xc0000201);
    const Address v6{{0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}};
    CHECK(auth::reference_id_of(v6) == 0x39ab9b37);  // By Python's hashlib.
}

}  // namespace meshclock
