"""Read the Society of Actuaries' tables, as XTbML or as the table site's CSV export."""
