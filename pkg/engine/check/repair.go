package check

import (
	"fmt"
	"slices"
)

// repair opens the book as a start would, which mends its copies and sectors and
// frees its bad slots. Then it removes the damaged objects, and rewrites the bad
// sectors of the stores.
func (c *checker) repair() error {
	var repairable []*Finding

	for index := range c.report.Findings {
		if finding := &c.report.Findings[index]; finding.Repairable {
			repairable = append(repairable, finding)
		}
	}

	// A repair that was killed may have left its work in the journal, and not durable.
	if len(repairable) == 0 && c.image.Super.Clean {
		return c.image.Device.Close()
	}

	places := c.image.Reader.Found()

	opened, err := c.opener.Recover(c.image, c.selection.Book, c.env.Eviction)
	if err != nil {
		return err
	}

	for ref := range c.damaged {
		opened.Remove(ref)
		opened.AwaitLine()
	}

	unhealed := findStubborn(c.image.Super.ID, c.image.Reader, places)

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
		finding.Repaired = !slices.ContainsFunc(unhealed, func(place stubborn) bool { return place.explains(finding) })
		if !finding.Repaired {
			finding.Repairable = false
			finding.Message += "; writing did not mend it, so replace the drive"
		}
	}

	return nil
}
