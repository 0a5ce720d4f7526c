"""Results print well, and display in a notebook. Only this reaches up to the report layer."""


class Displayed:
    def __repr__(self) -> str:
        from femsteady.report.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from femsteady.report.display import as_html

        return as_html(self)
