package check

import (
	"fmt"
	"slices"
)

// repair opens the book as a start would, which rewrites its bad copies and sectors and frees
// its bad slots. Then it removes the damaged objects, and rewrites the bad sectors of the
// stores.
func (c *checker) repair() error {
	var repairable []*Finding

	for index := range c.report.Findings {
		if finding := &c.report.Findings[index]; finding.Repairable {
			repairable = append(repairable, finding)
		}
	}

	// A book that is not clean is recovered even without findings: an earlier repair may have
	// been killed, and left its work in the journal without syncing it.
	if len(repairable) == 0 && c.image.Super.Clean {
		return c.image.Device.Close()
	}

	badRanges := c.image.Reader.Found()

	opened, err := c.opener.Recover(c.image, c.selection.Book, c.env.Eviction)
	if err != nil {
		return err
	}

	for ref := range c.damaged {
		opened.Remove(ref)
		opened.Throttle()
	}

	unhealed := findUnhealed(c.image.Super.ID, c.image.Reader, badRanges)

	if err := opened.Close(); err != nil {
		return fmt.Errorf("%s: repairing: %w", c.selection.Book.Filename, err)
	}

	for _, store := range c.stores {
		more, err := store.heal()
		if err != nil {
			return fmt.Errorf("store %s: rewriting its bad sectors: %w", store.name, err)
		}

		unhealed = append(unhealed, more...)
	}

	for _, finding := range repairable {
		finding.Repaired = !slices.ContainsFunc(unhealed, func(bad unhealedRange) bool { return bad.explains(finding) })
		if !finding.Repaired {
			finding.Repairable = false
			finding.Message += "; rewriting did not fix it, so replace the drive"
		}
	}

	return nil
}
