package check

import "fmt"

// repair opens the book as a start would, which mends its copies and frees its bad
// slots, and then removes the damaged objects.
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

	opened, err := c.opener.Recover(c.image, c.selection.Book, c.env.Eviction)
	if err != nil {
		return err
	}

	for ref := range c.damaged {
		opened.Remove(ref)
		opened.AwaitLine()
	}

	if err := opened.Close(); err != nil {
		return fmt.Errorf("%s: repairing: %w", c.selection.Book.Filename, err)
	}

	for _, finding := range repairable {
		finding.Repaired = true
	}

	return nil
}
