package engine

import (
	"regexp"
	"strings"

	"mse/pkg/engine/check"
)

var failedRead = regexp.MustCompile(`read \S+: input/output error`)

// demandNoneOfflineForARead holds the engine to promise 6. The saboteur fails single
// reads and single sectors, which must never cost a device.
func (s *simulation) demandNoneOfflineForARead() {
	if !s.mayBeDamaged() {
		return
	}

	for _, device := range s.engine.Devices() {
		if failedRead.MatchString(device.Reason) {
			violate("offline for one bad sector: %s", device.Reason)
		}
	}
}

// isLeftOverSector reports whether a finding is a bad sector in a store's free space.
// A repair may not have met it, since fsck reads free space only between objects.
func (s *simulation) isLeftOverSector(finding check.Finding) bool {
	s.mu.Lock()
	defer s.mu.Unlock()

	return s.spoiled && finding.Code == check.BadSector && strings.Contains(finding.Message, "space that no intact object uses")
}
