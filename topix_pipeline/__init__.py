"""TOPIX from its sources. The public interface is listed in docs/architecture.md."""
