// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <algorithm>
#include <vector>

#include "source/source.hpp"

namespace meshclock {

/// All of a node's sources, in the order of their ids.
class SourceTable {
public:
    /// The source gets the lowest id that is free. References to the others become invalid.
    Source& add(const Self& self, SourceSpec spec) {
        SourceId id = 0;
        while (id < sources_.size() && sources_[id].id() == id) {
            ++id;
        }
        id = spec.kind == SourceKind::reference ? kSystemClock : id;
        return *sources_.emplace(place_of(id), self, id, ++last_key_, std::move(spec));
    }

    /// Puts a source with the same settings, of which nothing is known, in its place.
    Source& renew(const Self& self, SourceId id) {
        return (*this)[id] = Source(self, id, ++last_key_, (*this)[id].spec());
    }

    void remove(SourceId id) { sources_.erase(place_of(id)); }

    /// Null if there is none.
    [[nodiscard]] const Source* find(SourceId id) const {
        const auto place = place_of(id);
        return place != sources_.end() && place->id() == id ? &*place : nullptr;
    }

    /// There must be such a source.
    [[nodiscard]] const Source& operator[](SourceId id) const { return *place_of(id); }
    Source& operator[](SourceId id) { return sources_[place_of(id) - sources_.cbegin()]; }

    [[nodiscard]] std::size_t size() const { return sources_.size(); }
    [[nodiscard]] auto begin() const { return sources_.begin(); }
    [[nodiscard]] auto end() const { return sources_.end(); }
    auto begin() { return sources_.begin(); }
    auto end() { return sources_.end(); }

private:
    [[nodiscard]] std::vector<Source>::const_iterator place_of(SourceId id) const {
        return std::ranges::lower_bound(sources_, id, {}, &Source::id);
    }

    std::vector<Source> sources_;
    std::uint64_t last_key_ = 0;
};

}  // namespace meshclock
