package engine

import (
	"regexp"
	"slices"
	"strings"

	"mse/pkg/aio"
	"mse/pkg/engine/check"
	"mse/pkg/engine/internal/mount"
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

// demandAWholeSuperblock checks that power cuts alone never tear both copies. A torn copy
// is read only as a last resort for damage, and the first release cannot read it at all.
func (s *simulation) demandAWholeSuperblock() {
	for _, config := range s.env.Books {
		image, err := mount.NewOpener(s.disk, aio.ReadOnly, nil).Book(config)
		if err != nil {
			violate("lost book: %v", err)
		}

		_ = image.Device.Close() // it was only read

		if !slices.Contains(image.SuperCopies[:], nil) {
			violate("no whole superblock: %v", image.SuperCopies)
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

// wasHiddenFromRepair reports whether a finding is old damage that a repair could not see. A
// damaged copy of a store's header may have lain under a write that a later power cut undid.
func (s *simulation) wasHiddenFromRepair(finding check.Finding) bool {
	return s.isLeftOverSector(finding) || s.repairedUnsynced && finding.Code == check.BadStoreHeader && finding.Repairable
}
